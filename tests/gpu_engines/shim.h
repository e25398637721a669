// Runs __global__ kernels on the host: one block at a time, and each thread as a fibre that gives
// way at __syncthreads. It shows wrong arithmetic, wrong indices and missing barriers, but neither
// races between blocks nor a device's own rounding.

#include <ucontext.h>

#include <cmath>
#include <cstring>
#include <functional>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(...)
#define __sanitizer_finish_switch_fiber(...)
#endif

#define __global__
#define __device__
#define __constant__ const
#define __shared__ static
using std::ceil, std::exp, std::fabs, std::floor, std::fmax, std::fmin, std::fmod, std::log, std::sqrt;

static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;

inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline double atomicAdd(double* sum, double x) { return std::exchange(*sum, *sum + x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline unsigned __brev(unsigned x) {
    unsigned out = 0;
    for (int bit = 0; bit < 32; ++bit) out |= (x >> bit & 1) << (31 - bit);
    return out;
}
inline void sincospi(double x, double* s, double* c) { *s = std::sin(M_PI * x), *c = std::cos(M_PI * x); }
inline void sincospif(float x, float* s, float* c) { *s = std::sin(M_PI * x), *c = std::cos(M_PI * x); }

namespace shim {

constexpr size_t STACK = 1 << 16;
struct Fibre {
    ucontext_t context;
    std::vector<char> stack = std::vector<char>(STACK);
    bool done;
};
static std::vector<Fibre> fibres;
static ucontext_t scheduler;
static const void* scheduler_stack;
static size_t scheduler_size;
static std::function<void()> body;

static void give_way(bool for_good) {
    [[maybe_unused]] void* fake;
    Fibre& fibre = fibres[threadIdx.x];
    fibre.done = for_good;
    __sanitizer_start_switch_fiber(for_good ? nullptr : &fake, scheduler_stack, scheduler_size);
    swapcontext(&fibre.context, &scheduler);
    __sanitizer_finish_switch_fiber(fake, nullptr, nullptr);
}

static void thread_main() {
    __sanitizer_finish_switch_fiber(nullptr, &scheduler_stack, &scheduler_size);
    body();
    give_way(true);
}

static void run_block_on_fibres() {
    fibres.resize(blockDim.x);
    for (Fibre& fibre : fibres) {
        getcontext(&fibre.context);
        fibre.context.uc_stack = {fibre.stack.data(), 0, STACK};
        fibre.done = false;
        makecontext(&fibre.context, thread_main, 0);
    }
    for (bool waiting = true; std::exchange(waiting, false);)
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; ++threadIdx.x) {
            Fibre& fibre = fibres[threadIdx.x];
            if (fibre.done) continue;
            [[maybe_unused]] void* fake;
            __sanitizer_start_switch_fiber(&fake, fibre.stack.data(), STACK);
            swapcontext(&scheduler, &fibre.context);
            __sanitizer_finish_switch_fiber(fake, nullptr, nullptr);
            waiting |= !fibre.done;
        }
}

template <class T> T unpack(const char*& bytes) {
    T value;
    std::memcpy(&value, bytes, sizeof value);
    bytes += sizeof value;
    return value;
}

// `bytes` are the arguments, end to end.
template <class... P>
void launch(void (*kernel)(P...), unsigned blocks, unsigned threads, bool barriers, const char* bytes) {
    const std::tuple<P...> arguments{unpack<P>(bytes)...};
    body = [&] { std::apply(kernel, arguments); };
    gridDim.x = blocks, blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x)
        if (barriers) run_block_on_fibres();
        else for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) body();
}

template <class T> char kind() {
    if (std::is_pointer_v<T>) return 'p';
    if (std::is_class_v<T>) return 'V';
    return std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : 'u';
}

// Each parameter's kind, as NumPy names them, and size: "p8 i4 V72 ".
template <class... P> const char* signature(void (*)(P...)) {
    static const std::string text = ((kind<P>() + std::to_string(sizeof(P)) + " ") + ...);
    return text.c_str();
}

}  // namespace shim

inline void __syncthreads() { shim::give_way(false); }
