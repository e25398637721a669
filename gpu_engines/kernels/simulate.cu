// Fused Monte Carlo: a thread takes a path from its random numbers to its payoff, and keeps only
// sums. A warp holds one point in all 32 groups, so its threads part only where
// a path stops early.

constexpr int WARPS = THREADS / GROUPS;
constexpr int SUMS = MOMENTS * GROUPS;
static_assert(THREADS == SUMS, "each thread of a block adds up one of its sums");

// `memory` is (blocks, registers, THREADS), and `partials` is (blocks, MOMENTS, GROUPS).
// Trades that share their paths add their own sums to `records`, as a sweep does.
template <class Runner, class S>
__global__ void simulate(const Draw<S>* walk, const S* numbers, const int* code,
                         const SobolDimension* sobol, int draws, int sides, unsigned long long seed,
                         unsigned long long first, unsigned long long count, S* memory, int registers,
                         S* records, double* partials) {
    const Job<S> job = {walk, numbers, code, sobol, draws, sides, seed, records, int(count)};
    const Strided<S> own = {memory + (long long)blockIdx.x * registers * THREADS + threadIdx.x};
    const int group = threadIdx.x % GROUPS, warp = threadIdx.x / GROUPS;
    const unsigned long long stride = (unsigned long long)gridDim.x * THREADS;

    // In shared memory the sums leave the registers to the path.
    __shared__ double sums[WARPS][SUMS];
    for (int moment = 0; moment < MOMENTS; ++moment) sums[warp][moment * GROUPS + group] = 0;
    for (unsigned long long i = blockIdx.x * THREADS + threadIdx.x; i < count; i += stride) {
        const Paths paths = {unsigned((first + i) / GROUPS), group};
        const auto sample = averaged_sample<Runner>(job, paths, own);
        add_moments(&sums[warp][group], GROUPS, sample.payoff, sample.control, sample.bias);
        add_members<Lanes<S>>(job, paths, own, S(1));
    }
    __syncthreads();

    double total = 0;
    for (int other = 0; other < WARPS; ++other) total += sums[other][threadIdx.x];
    partials[blockIdx.x * SUMS + threadIdx.x] = total;
}

// A dual has few outer paths, so each takes a block of TEAM threads, which share out its inner paths.
// The parameters are those of `simulate`. The blocks' registers lie THREADS / TEAM side by side.
template <class Runner, class S>
__global__ void dual(const Draw<S>* walk, const S* numbers, const int* code,
                     const SobolDimension* sobol, int draws, int sides, unsigned long long seed,
                     unsigned long long first, unsigned long long count, S* memory, int registers,
                     S* records, double* partials) {
    static_assert(Lanes<S>::TEAM == GROUPS, "each thread keeps the sums of one group");
    const Job<S> job = {walk, numbers, code, sobol, draws, sides, seed, records, int(count)};
    const long long thread = blockIdx.x * GROUPS + threadIdx.x;
    const Strided<S> own = {memory + thread / THREADS * registers * THREADS + thread % THREADS};
    double* sums = partials + blockIdx.x * SUMS + threadIdx.x;
    for (int moment = 0; moment < MOMENTS; ++moment) sums[moment * GROUPS] = 0;
    for (unsigned long long path = first + blockIdx.x; path < first + count; path += gridDim.x) {
        const auto sample = averaged_sample<Runner>(job, Paths{unsigned(path / GROUPS), int(path % GROUPS)}, own);
        if (path % GROUPS == threadIdx.x) add_moments(sums, GROUPS, sample.payoff, sample.control, sample.bias);
    }
}

// A sweep's sums are too many to keep for each block, so all threads add to the one table, `sums`.
// Their last digits therefore depend on the order in which the threads run.
template <class Sampler>
__global__ void sweep(const Draw<double>* walk, const double* numbers, const int* code, const SobolDimension* sobol,
                      int draws, unsigned long long seed, unsigned long long first, unsigned long long count,
                      double* memory, int registers, double* sums) {
    const Job<double> job = {walk, numbers, code, sobol, draws, 1, seed, sums, GROUPS};
    const Strided<double> own = {memory + (long long)blockIdx.x * registers * THREADS + threadIdx.x};
    const unsigned long long stride = (unsigned long long)gridDim.x * THREADS;
    for (unsigned long long i = blockIdx.x * THREADS + threadIdx.x; i < count; i += stride) {
        const Paths paths = {unsigned((first + i) / GROUPS), int(threadIdx.x % GROUPS)};
        Adjoint<Sampler>::template add_paths<false>(job, paths, own, 1.0);
    }
}

// Draws for work that is not fused; `normals` is (draws, count).
template <class Sampler>
__global__ void fill(const SobolDimension* sobol, int draws, unsigned long long seed,
                     unsigned long long first, int count, double* normals) {
    const Job<double> job = {nullptr, nullptr, nullptr, sobol, draws, 1, seed, nullptr, 0};
    const int path = blockIdx.x * THREADS + threadIdx.x;
    if (path >= count) return;
    const Paths paths = {unsigned((first + path) / GROUPS), path % GROUPS};
    Normals<Sampler> stream(job, paths, 0u, draws);
    for (int i = 0; i < draws; ++i) normals[(long long)i * count + path] = stream.next();
}

// A sampler of increments that lie in memory as (dates, paths). They take the place of the Sobol
// table, and the number of paths that of the seed.
template <class L> struct Stored {
    using Lane = L;
    using S = typename L::Scalar;
    using R = typename L::Real;
    using Where = Paths;
    static constexpr int AT_ONCE = 1;

    static void fill(const Job<S>& job, Paths paths, unsigned, int first, int, R (&z)[AT_ONCE]) {
        z[0] = reinterpret_cast<const S*>(job.sobol)[first * job.seed + paths.point * GROUPS + paths.group];
    }

    static void jump_words(const Job<S>&, Paths, unsigned, int, unsigned (&x)[4]) { x[0] = x[1] = x[2] = 0; }
};

// One block. The order is fixed, so a price repeats to the last bit; atomic adds would not.
__global__ void add_blocks(const double* partials, int blocks, double* sums) {
    double total = 0;
    for (int block = 0; block < blocks; ++block) total += partials[block * SUMS + threadIdx.x];
    sums[threadIdx.x] = total;
}
