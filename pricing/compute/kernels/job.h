// What a simulation is given and what it returns: pricing/compute/simulation.py.
//
// A back end's `Lanes` offers the types Scalar, Real (a Scalar for each path), Word (32 bits for
// each path), Wide (a Word as multiply_wide takes it), Where (which paths they are) and Registers
// (a pointer to Reals); DRAWS_AT_ONCE; and load, store, groups, widened, narrowed, lowest_bit,
// reversed, to_real (of a signed word), sin_cos (of π times a number within ±½), add (to each
// group's sum) and share_out (the transpose of interpolate, into each group's table). The TEAM
// of threads that shares one outer path of a dual has member and team_total. A back end also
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
    S* records;  // (slots, recorded), if the code records anything; sums are (slots, GROUPS)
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


// Φ(-z)·exp(z²/2), for z from 0 to 14. The polynomials are Chebyshev fits to Mills's ratio.
template <class S, class R> inline R scaled_tail(const R& z) {
    const R t = R(S(4)) / (z + S(4)), u = t - S(0.6);
    R ratio;
    if constexpr (sizeof(S) == 8)
        ratio = polynomial<S>(
            u, 0.22348523349194427, 0.3935599222230931, 0.5140547811384291, 0.4744214624270586,
            0.26166560185026555, 0.016798643536954063, -0.08742189542267562, -0.03533729384589476,
            0.03214718612396315, 0.020136172378428196, -0.01679564585584131, -0.009505381915974975,
            0.01134844581076284, 0.0030136630837179685, -0.00799532736416933, 0.000633406650540121,
            0.004681319144050019, -0.001372582828148068, -0.0015017941042123181);
    else
        ratio = polynomial<S>(u, 0.22348523668792722, 0.3935596379949087, 0.5140541871533775,
                              0.4744472493650337, 0.2616770418528214, 0.016159461075398448,
                              -0.08730223549997851, -0.029341364890521127, 0.028784735970975923);
    return ratio * t;
}
