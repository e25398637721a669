// The extension's simulations. setup.py compiles them once for each instruction set.

#include <vector>

#include "pack.h"
#include "job.h"
#include "lanes.h"
#include "samplers.h"
#include "instructions.h"
#include "process.h"
#include "leaps.h"
#include "interpreter.h"
#include "scattered.h"

struct Call {
    const void *walk, *numbers, *code, *sobol;
    void* records;
    int32_t is_dual, single, draws, sides, registers, recorded;
    uint64_t seed, first, count;
    double* sums;
};

// If the code leaps, a path that needs its dates filled in is left to the queue.
template <template <class> class Sampler, class S, int MODE>
__attribute__((flatten, noinline)) static void run(const Call& call) {
    const Job<S> job = {static_cast<const Draw<S>*>(call.walk),
                        static_cast<const S*>(call.numbers),
                        static_cast<const int*>(call.code),
                        static_cast<const SobolDimension*>(call.sobol),
                        call.draws, call.sides, call.seed, static_cast<S*>(call.records), call.recorded};
    const bool leaps = reinterpret_cast<const Layout*>(job.code)->leaps;
    std::vector<Pack<S>> registers(call.registers);
    Waiting<Sampler, S> queue;
    double sums[MOMENTS * GROUPS] = {};
    const uint64_t end = call.first + call.count;
    for (uint64_t path = call.first; path < end; path += LANES) {
        const Paths paths = {unsigned(path / GROUPS), int(path % GROUPS)};
        const auto sample = averaged_sample<Interpreter<Sampler<Lanes<S>>, MODE>>(job, paths, registers.data());
        S values[3][LANES];
        std::memcpy(values, &sample, sizeof values);
        const int lanes = end - path < LANES ? int(end - path) : LANES;
        if (!leaps)
            for (int k = 0; k < lanes; ++k) add_moments(sums + paths.group + k, GROUPS, values[0][k], values[1][k], values[2][k]);
        for (int k = 0; leaps && k < lanes; ++k) {
            if (values[2][k] > UNFINISHED / 4) queue.add(job, paths.point, paths.group + k, registers.data(), sums);
            else add_moments(sums + paths.group + k, GROUPS, values[0][k], values[1][k], values[2][k]);
        }
    }
    queue.finish(job, registers.data(), sums);
    std::memcpy(call.sums, sums, sizeof sums);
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
    call->single ? run_sampler<float>(*call) : run_sampler<double>(*call);
#ifdef X86
    _mm_setcsr(mode);
#endif
}
