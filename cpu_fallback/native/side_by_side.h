// Runs the kernels of pricing/compute/kernels/lots.h on one core.

#include <cmath>
#include <vector>

namespace lots {

// Inside this namespace the packs' functions would otherwise hide those of plain numbers.
using std::exp, std::log, std::sqrt, ::exp, ::log, ::sqrt;

struct Team {
    using Real = Pack<double>;
    static constexpr int SIZE = 1, WIDTH = LANES;

    static int member() { return 0; }
    static void sync() {}
    static Real counting(int first) { return Lanes<double>::to_real(Lanes<double>::groups(first)); }

    static Real load(const double* from) { return Real::load(from); }
    static void store(double* to, const Real& some) { some.store(to); }

    static double total(const Real& some) {
        double each[LANES], sum = 0;
        store(each, some);
        for (double one : each) sum += one;
        return sum;
    }
};

// The whole part of a number that is not negative. A whole number itself may give the one before.
inline Pack<double> whole(const Pack<double>& x) { return x - 0.5 + Format<double>::ROUNDER - Format<double>::ROUNDER; }

// Each lane's own value in the register of its own number.
inline Pack<double> gather(const Pack<double>* registers, const Pack<double>& numbers) {
    double each[LANES];
    Team::store(each, numbers);
    for (int k = 0; k < LANES; ++k) std::memcpy(each + k, reinterpret_cast<const char*>(registers + int(each[k])) + 8 * k, 8);
    return Team::load(each);
}

#include "lots.h"
#include "black.h"
#include "americans.h"
#include "barriers.h"
#include "boundary.h"

template <class Kernel> __attribute__((flatten, noinline)) void by_lanes(const Lot& lot, int first, int end, int scratch) {
    std::vector<Real> registers(scratch);
    for (int row = first; row < end; row += LANES) Kernel::run(lot, row, registers.data());
}

template <class Kernel> __attribute__((flatten, noinline)) void by_teams(const Lot& lot, int first, int end, int scratch) {
    std::vector<double> room(scratch);
    for (int row = first; row < end; ++row) Kernel::run(lot, row, room.data());
}

}  // namespace lots

// The kernels are in the order of `Kernel` in pricing/compute/lots.py. Lanes take whole packs of rows.
EXPORT void run_lot(int kernel, const double* inputs, const double* shared, double* outputs, int count, int first, int end, int scratch) {
    using namespace lots;
    constexpr void (*KERNELS[])(const Lot&, int, int, int) = {
        by_lanes<Black>, by_lanes<Inversion>, by_lanes<Americans>, by_teams<Barriers>, by_teams<Boundaries>};
#ifdef X86
    const unsigned mode = _mm_getcsr();  // far from the money, denormals would slow a whole vector
    _mm_setcsr(mode | 0x8040);
#endif
    KERNELS[kernel]({inputs, shared, outputs, count}, first, end, scratch);
#ifdef X86
    _mm_setcsr(mode);
#endif
}
