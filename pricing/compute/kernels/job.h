// What a simulation is given and what it returns: pricing/compute/simulation.py.
//
// A back end's `Lanes` offers the types Scalar, Real (a Scalar for each path), Word (32 bits for
// each path), Wide (a Word as multiply_wide takes it) and Where (which paths they are); DRAWS_AT_ONCE;
// and load, groups, widened, narrowed, lowest_bit, reversed, to_real (of a signed word) and sin_cos
// (of π times a number within ±½). It also overloads choose, lesser, greater, exp, log, sqrt,
// multiply_wide, in_any_lane and interpolate (linearly, in a table). log is asked only of normal
// numbers below 2^60.

constexpr int GROUPS = 32;
constexpr int MOMENTS = 8;
constexpr int MAX_FACTORS = 100;
constexpr int BRIDGE_DEPTH = 18;  // enough for 65,536 dates

template <class S> struct Draw {
    S last, next, deviation, completed;
};

struct SobolDimension {
    unsigned directions[32], addends[GROUPS], factors[GROUPS];
};

template <class S> struct Job {
    const Draw<S>* walk;
    const S* rows;
    const S* terms;
    const SobolDimension* sobol;
    int draws, row_count, sides;
    unsigned long long seed;
};

// The paths in the lanes: one point, in the groups from `group` on.
struct Paths {
    unsigned point;
    int group;
};

template <class R> struct Sample {
    R payoff, control, bias;

    // Under importance sampling: times the likelihood ratio, whose constant part is in the unit.
    template <class S> Sample weighted(const R& statistic, S tilt) const {
        if (!tilt) return *this;
        const R weight = exp(statistic * -tilt);
        return {payoff * weight, control * weight, bias * weight};
    }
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

// A table's `nodes` are evenly spaced in x / (|x| + spread), and so cover the whole line.
template <class S, class R> APART R local_variance(const S* table, S nodes, S spread, const R& x) {
    const R place = (x / (greater(x, x * S(-1)) + spread) + S(1)) * ((nodes - 1) / 2);
    return interpolate(table, lesser(greater(place, R(S(0))), R(nodes - S(1.01))));
}
