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
        const auto sample = averaged_sample<Product>(job, {unsigned((first + i) / GROUPS), group});
        add_moments(&sums[warp][group], GROUPS, sample.payoff, sample.control, sample.doubt);
    }
    __syncthreads();

    double total = 0;
    for (int other = 0; other < WARPS; ++other) total += sums[other][threadIdx.x];
    partials[blockIdx.x * SUMS + threadIdx.x] = total;
}

// One block. The order is fixed, so a price repeats to the last bit; atomic adds would not.
__global__ void add_blocks(const double* partials, int blocks, double* sums) {
    double total = 0;
    for (int block = 0; block < blocks; ++block) total += partials[block * SUMS + threadIdx.x];
    sums[threadIdx.x] = total;
}
