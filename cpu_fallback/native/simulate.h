// The extension's simulations. setup.py compiles them once for each instruction set.

#include "pack.h"
#include "job.h"
#include "lanes.h"
#include "samplers.h"
#include "products.h"
#include "process.h"
#include "stepped_path.h"
#include "policy.h"
#include "note.h"
#include "scattered.h"

struct Call {
    const void *walk, *rows, *terms, *sobol;
    int32_t product, single, draws, row_count, sides;
    uint64_t seed, first, count;
    double* sums;
};

// With a `Queue`, a path whose bias is not 0 is left to that.
template <class S, class Product, class Queue = bool>
__attribute__((flatten, noinline)) static void run(const Call& call) {
    constexpr bool queues = !std::is_same_v<Queue, bool>;
    [[maybe_unused]] Queue queue{};
    const Job<S> job = {static_cast<const Draw<S>*>(call.walk),
                        static_cast<const S*>(call.rows),
                        static_cast<const S*>(call.terms),
                        static_cast<const SobolDimension*>(call.sobol),
                        call.draws, call.row_count, call.sides, call.seed};
    double sums[MOMENTS * GROUPS] = {};
    const uint64_t end = call.first + call.count;
    for (uint64_t path = call.first; path < end; path += LANES) {
        const Paths paths = {unsigned(path / GROUPS), int(path % GROUPS)};
        const auto sample = averaged_sample<Product>(job, paths);
        S values[3][LANES];
        std::memcpy(values, &sample, sizeof values);
        const int lanes = end - path < LANES ? int(end - path) : LANES;
        for (int k = 0; k < lanes; ++k) {
            if constexpr (queues)
                if (values[2][k]) {
                    queue.add(job, paths.point, paths.group + k, sums);
                    continue;
                }
            add_moments(sums + paths.group + k, GROUPS, values[0][k], values[1][k], values[2][k]);
        }
    }
    if constexpr (queues) queue.finish(job, sums);
    std::memcpy(call.sums, sums, sizeof sums);
}

// In the order of simulation.PRODUCTS.
template <template <class> class Kind, class S> static void run_product(const Call& call) {
    using Sampler = Kind<Lanes<S>>;
    constexpr void (*products[])(const Call&) = {
        run<S, Terminal<Sampler>>, run<S, DatedBarrier<Sampler>>, run<S, BridgedBarrier<Sampler>>,
        run<S, Average<Sampler>>, run<S, Basket<Sampler>>, run<S, SteppedPath<Sampler>>,
        run<S, Policy<Pseudo<Lanes<S>>>>, run<S, Note<Sampler, true>, Waiting<Kind, S>>,
        run<S, LocalNote<Sampler>>};
    products[call.product](call);
}

template <class S> static void run_sampler(const Call& call) {
    call.sobol ? run_product<Sobol, S>(call) : run_product<Pseudo, S>(call);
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
