// Runs on any processor, and so is the one to ask which other builds may be loaded.
#include "simulate.h"
#include "steps.h"
#include "sweep.h"
#include "plane.h"
#include "march.h"
#include "side_by_side.h"

// 0, 1 or 2 for the baseline, AVX2 and AVX-512.
EXPORT int processor_level() {
#if defined(__x86_64__)
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
#else
    return 0;
#endif
}
