// The extension's simulations. setup.py compiles them once for each instruction set.

#include <vector>

#include "pack.h"
#include "job.h"
#include "lanes.h"
#include "samplers.h"
#include "quantiles.h"
#include "instructions.h"
#include "process.h"
#include "leaps.h"
#include "interpreter.h"
#include "adjoint.h"
#include "scattered.h"

struct Call {
    const void *walk, *numbers, *code, *sobol;
    void* records;
    int32_t is_dual, single, draws, sides, registers, recorded;
    uint64_t seed, first, count;
    double* sums;
};

template <class S> static Job<S> job_of(const Call& call) {
    return {static_cast<const Draw<S>*>(call.walk),
            static_cast<const S*>(call.numbers),
            static_cast<const int*>(call.code),
            static_cast<const SobolDimension*>(call.sobol),
            call.draws, call.sides, call.seed, static_cast<S*>(call.records), call.recorded};
}

// Is positive in the first `count` lanes only.
template <class S> static Pack<S> first_lanes(int count) {
    return Pack<S>(S(count)) - Lanes<S>::to_real(Lanes<S>::groups(0));
}

// If the code leaps, a path that needs its dates filled in is left to the queue.
template <template <class> class Sampler, class S, int MODE>
__attribute__((flatten, noinline)) static void run(const Call& call) {
    Job<S> job = job_of<S>(call);
    const bool leaps = reinterpret_cast<const Layout*>(job.code)->leaps;
    const bool has_members = reinterpret_cast<const Layout*>(job.code)->members;
    if (has_members) job.records = reinterpret_cast<S*>(call.sums);
    std::vector<Pack<S>> registers(call.registers);
    double sums[MOMENTS * GROUPS] = {};
    Waiting queue([&](const ScatteredPaths& paths, const uint32_t* groups, int count) {
        if constexpr (MODE == SKETCH) {
            const auto sample = averaged_sample<Interpreter<Sampler<Scattered<S>>, WHOLE>>(job, paths, registers.data());
            S values[3][LANES];
            std::memcpy(values, &sample, sizeof values);
            for (int k = 0; k < count; ++k) add_moments(sums + groups[k], GROUPS, values[0][k], values[1][k], values[2][k]);
            if (has_members) add_members<Scattered<S>>(job, paths, registers.data(), first_lanes<S>(count));
        }
    });
    const uint64_t end = call.first + call.count;
    for (uint64_t path = call.first; path < end; path += LANES) {
        const Paths paths = {unsigned(path / GROUPS), int(path % GROUPS)};
        const auto sample = averaged_sample<Interpreter<Sampler<Lanes<S>>, MODE>>(job, paths, registers.data());
        S values[3][LANES];
        std::memcpy(values, &sample, sizeof values);
        const int lanes = end - path < LANES ? int(end - path) : LANES;
        if (has_members) add_members<Lanes<S>>(job, paths, registers.data(), Pack<S>(S(UNFINISHED / 4)) - sample.bias);
        if (!leaps)
            for (int k = 0; k < lanes; ++k) add_moments(sums + paths.group + k, GROUPS, values[0][k], values[1][k], values[2][k]);
        for (int k = 0; leaps && k < lanes; ++k) {
            if (values[2][k] > UNFINISHED / 4) queue.add(paths.point, paths.group + k);
            else add_moments(sums + paths.group + k, GROUPS, values[0][k], values[1][k], values[2][k]);
        }
    }
    queue.finish();
    std::memcpy(call.sums, sums, sizeof sums);
}

// Adds to `call.sums`, which begin as 0. The count of paths is a multiple of GROUPS.
__attribute__((flatten, noinline)) static void run_sweep(const Call& call) {
    Job<double> job = job_of<double>(call);
    job.records = call.sums;
    std::vector<Pack<double>> registers(call.registers);
    Waiting queue([&](const ScatteredPaths& paths, const uint32_t*, int count) {
        Adjoint<Sobol<Scattered<double>>>::add_paths<false>(job, paths, registers.data(), first_lanes<double>(count));
    });
    for (uint64_t path = call.first; path < call.first + call.count; path += LANES) {
        const Paths paths = {unsigned(path / GROUPS), int(path % GROUPS)};
        const auto left = Adjoint<Sobol<Lanes<double>>>::add_paths<true>(job, paths, registers.data(), Pack<double>(1));
        double is_left[LANES];
        std::memcpy(is_left, &left, sizeof is_left);
        for (int k = 0; k < LANES; ++k)
            if (is_left[k] > 0) queue.add(paths.point, paths.group + k);
    }
    queue.finish();
}

template <class S> static void run_sampler(const Call& call) {
    if (call.is_dual) run<Pseudo, S, DUAL>(call);
    else call.sobol ? run<Sobol, S, SKETCH>(call) : run<Pseudo, S, SKETCH>(call);
}

EXPORT void simulate(const Call* call) {
#ifdef X86
    // Flush denormals, as the GPU does: a dying path's weight would otherwise slow its whole vector.
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
#endif
    if (static_cast<const Layout*>(call->code)->sweep) run_sweep(*call);
    else call->single ? run_sampler<float>(*call) : run_sampler<double>(*call);
#ifdef X86
    _mm_setcsr(mode);
#endif
}
