// Many small trades in one launch: a thread each, or a block each.

constexpr int SHARED_SCRATCH = 2048;  // numbers; a team that needs more keeps them in `memory`

// `memory` is (blocks, scratch, THREADS).
template <class Kernel>
__global__ void by_lanes(const double* inputs, const double* shared, double* outputs, int count, double* memory, int scratch) {
    const Lot lot = {inputs, shared, outputs, count};
    const Strided<double> own = {memory + (long long)blockIdx.x * scratch * THREADS + threadIdx.x};
    for (long long row = blockIdx.x * THREADS + threadIdx.x; row < count; row += gridDim.x * THREADS) Kernel::run(lot, row, own);
}

// `memory` is (blocks, scratch).
template <class Kernel>
__global__ void by_teams(const double* inputs, const double* shared, double* outputs, int count, double* memory, int scratch) {
    __shared__ double near[SHARED_SCRATCH];
    const Lot lot = {inputs, shared, outputs, count};
    for (long long row = blockIdx.x; row < count; row += gridDim.x) {
        Kernel::run(lot, row, scratch <= SHARED_SCRATCH ? near : memory + (long long)blockIdx.x * scratch);
        __syncthreads();
    }
}
