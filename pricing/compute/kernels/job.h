// What a simulation is given and what it returns: pricing/compute/simulation.py.
//
// A back end's `Lanes` offers the types Scalar, Real (a Scalar for each path), Word (32 bits for
// each path), Wide (a Word as multiply_wide takes it), Where (which paths they are) and Registers
// (a pointer to Reals); DRAWS_AT_ONCE; and load, store, groups, widened, narrowed, lowest_bit,
// reversed, to_real (of a signed word), sin_cos (of π times a number within ±½), add (to each
// group's sum) and share_out (the transpose of interpolate, into each group's table). It also
// overloads choose, lesser, greater, exp, log, sqrt, multiply_wide, in_any_lane, is_mostly_zero,
// interpolate (linearly, in a table) and slope (of that). log is asked only of normal numbers
// below 2^60.

constexpr int GROUPS = 32;
constexpr int MOMENTS = 8;

template <class S> struct Draw {
    S last, next, deviation;
};

struct SobolDimension {
    unsigned directions[32], addends[GROUPS], factors[GROUPS];
};

template <class S> struct Job {
    const Draw<S>* walk;
    const S* numbers;
    const int* code;
    const SobolDimension* sobol;
    int draws, sides;
    unsigned long long seed;
    S* records;  // (slots, recorded), if the code records anything; a sweep's sums are (slots, GROUPS)
    int recorded;
};

// The paths in the lanes: one point, in the groups from `group` on.
struct Paths {
    unsigned point;
    int group;
};

template <class R> struct Sample {
    R payoff, control, bias;
};

// A group's moments lie `stride` apart.
inline void add_moments(double* sums, int stride, double y, double c, double d) {
    sums[0 * stride] += y;
    sums[1 * stride] += y * y;
    sums[2 * stride] += c;
    sums[3 * stride] += c * c;
    sums[4 * stride] += y * c;
    sums[5 * stride] += d;
    sums[6 * stride] += d * d;
    sums[7 * stride] += y != 0 ? 1.0 : 0.0;
}

// Coefficients go from the constant term up.
template <class S, class R> inline R polynomial(const R&, double constant) {
    return R(S(constant));
}

template <class S, class R, class... Rest>
inline R polynomial(const R& x, double constant, Rest... rest) {
    return polynomial<S>(x, rest...) * x + S(constant);
}

