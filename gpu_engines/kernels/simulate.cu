// Fused Monte Carlo: a thread takes a path from its random numbers to its payoff, and keeps only
// sums. A warp holds one point in all 32 groups, so its threads never diverge.

constexpr int WARPS = 8;
constexpr int THREADS = WARPS * GROUPS;
constexpr int SUMS = MOMENTS * GROUPS;
static_assert(THREADS == SUMS, "each thread of a block adds up one of its sums");

// `partials` is (blocks, MOMENTS, GROUPS).
template <class Product, class S>
__global__ void simulate(const Draw<S>* walk, const S* rows, const S* terms,
                         const SobolDimension* sobol, int draws, int row_count, int sides,
                         unsigned long long seed, unsigned long long first,
                         unsigned long long count, double* partials) {
    const Job<S> job = {walk, rows, terms, sobol, draws, row_count, sides, seed};
    const int group = threadIdx.x % GROUPS, warp = threadIdx.x / GROUPS;
    const unsigned long long stride = (unsigned long long)gridDim.x * THREADS;

    // In shared memory the sums leave the registers to the path.
    __shared__ double sums[WARPS][SUMS];
    for (int moment = 0; moment < MOMENTS; ++moment) sums[warp][moment * GROUPS + group] = 0;
    for (unsigned long long i = blockIdx.x * THREADS + threadIdx.x; i < count; i += stride) {
        const auto sample = averaged_sample<Product>(job, Paths{unsigned((first + i) / GROUPS), group});
        add_moments(&sums[warp][group], GROUPS, sample.payoff, sample.control, sample.bias);
    }
    __syncthreads();

    double total = 0;
    for (int other = 0; other < WARPS; ++other) total += sums[other][threadIdx.x];
    partials[blockIdx.x * SUMS + threadIdx.x] = total;
}

// Draws for work that is not fused; `normals` is (draws, count).
template <class Sampler>
__global__ void fill(const SobolDimension* sobol, int draws, unsigned long long seed,
                     unsigned long long first, int count, double* normals) {
    const Job<double> job = {nullptr, nullptr, nullptr, sobol, draws, 0, 1, seed};
    const int path = blockIdx.x * THREADS + threadIdx.x;
    if (path >= count) return;
    const Paths paths = {unsigned((first + path) / GROUPS), path % GROUPS};
    Sampler::draw(job, paths, [&](int i, double z) { normals[(long long)i * count + path] = z; });
}

// A sampler of increments that lie in memory as (dates, paths). They take the place of the Sobol
// table, and the number of paths that of the seed.
template <class L> struct Stored {
    using S = typename L::Scalar;
    using R = typename L::Real;
    static constexpr bool bridged = false;

    template <class Use> static void draw(const Job<S>& job, Paths paths, Use use) {
        const S* own = reinterpret_cast<const S*>(job.sobol) + paths.point * GROUPS + paths.group;
        for (int i = 0; i < job.draws; ++i) use(i, own[i * job.seed]);
    }
};

// One block. The order is fixed, so a price repeats to the last bit; atomic adds would not.
__global__ void add_blocks(const double* partials, int blocks, double* sums) {
    double total = 0;
    for (int block = 0; block < blocks; ++block) total += partials[block * SUMS + threadIdx.x];
    sums[threadIdx.x] = total;
}
