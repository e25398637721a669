// How prices move over one step. The twin is cpu_fallback/process.py, and
// pricing/methods/monte_carlo/steps.py fills the tables. x is the log of a price over its spot.

enum ProcessKind { GAUSSIAN, LOCAL_VOLATILITY, TABULATED, VARIANCE_AND_JUMPS };
constexpr double TABLE_REACH = 7;  // a table of increments covers the normal draws within ± this

// The numbers begin with this, and go on with the assets' loadings on the factors.
template <class S> struct Process {
    S stochastic, v0, gap, mean, deviation, up_share, up_mean, down_mean, rise, rise_loading, spread, bends;
};

// A step's row is its `scale`, which takes a Brownian increment to a standard normal, and then one
// of these for each asset. With a table, `size` is a quanto's loss of growth for each deviation.
template <class S> struct Move {
    S drift, size, table;
};

// A step's row under VARIANCE_AND_JUMPS.
template <class S> struct Stride {
    S scale, middle, end, drift, variance, decay, inflow, spread, base_spread, loading, own, whole;
};

// ln(factor·Φ(-z)).
template <class S, class R> APART R log_tail(const R& z, const R& factor) {
    const R none = R(S(0)), size = lesser(greater(z, none - z), R(S(14)));
    const R half_square = size * size * S(0.5), ratio = scaled_tail<S>(size);
    const R rest = R(S(1)) - ratio * exp(none - half_square);
    return log(factor * choose(none < z, ratio, rest)) - choose(none < z, half_square, none);
}

// Andersen's quadratic-exponential step (2008). It moves the variance on, and returns the part of
// the log return that goes with that move, corrected so that its exponential has the mean 1.
template <class S, class R> APART R move_variance(const Stride<S>& stride, const R& z, R& v) {
    const R none = R(S(0)), one = R(S(1)), critical = R(S(1.5));
    const R mean = greater(v * stride.decay + stride.inflow, R(S(1e-14)));
    const R psi = lesser((v * stride.spread + stride.base_spread) / (mean * mean), R(S(1e15)));

    // mean·(1 + c·z)² / (1 + c²), written about its mean so that a tiny xi loses nothing.
    const R mild = lesser(psi, critical), room = R(S(2)) - mild, root = sqrt(room * S(2));
    const R square = mean * mild / (root + S(2)), linear = sqrt(square * (mean - square));
    const R quadratic = linear * z * S(2) + square * (z * z - S(1));
    const R narrowed = one - square * (2 * stride.loading), tilted = linear * stride.loading;

    // A mass at 0, and an exponential tail.
    const R odds = (psi + S(1)) * S(0.5), tail_mean = mean * odds;
    const R exponential = greater(none - log_tail<S>(z, odds), none) * tail_mean - mean;
    const R moment = one + mean * stride.loading / (one - tail_mean * stride.loading);

    const auto wild = critical < psi;
    const R change = choose(wild, exponential, quadratic), logged = log(choose(wild, moment, narrowed));
    const R correction =
        choose(wild, logged - mean * stride.loading,
               tilted * tilted * S(2) / narrowed - square * stride.loading - logged * S(0.5));
    v = greater(mean + change, none);
    return change * stride.loading - correction;
}

// A table's `nodes` are evenly spaced in x / (|x| + spread), and so cover the whole line.
template <class S, class R> inline R place_in_table(S nodes, S spread, const R& x) {
    const R place = (x / (greater(x, x * S(-1)) + spread) + S(1)) * ((nodes - 1) / 2);
    return lesser(greater(place, R(S(0))), R(nodes - S(1.01)));
}

// Gives the log return deviation·z + bend·z², less what makes its exponential's mean 1.
// A table of variances is followed by one of bends, unless the step is Euler's.
template <class S, class R>
APART R local_return(const Process<S>& process, const S* table, S nodes, const R& x, const R& z, S quanto, R& variance) {
    const R place = place_in_table(nodes, process.spread, x);
    variance = interpolate(table, place);
    const R linear = sqrt(variance) * (z - quanto);
    if (!process.bends) return linear - variance * S(0.5);
    const R bend = interpolate(table + int(nodes), place), narrowed = R(S(1)) - bend * S(2);
    return linear + bend * z * z + (log(narrowed) - variance / narrowed) * S(0.5);
}

template <class S, class R> APART R tabulated_increment(const S* table, S nodes, const R& z) {
    const R place = (z * S(1 / TABLE_REACH) + S(1)) * ((nodes - 1) / 2);
    return interpolate(table, lesser(greater(place, R(S(0))), R(nodes - S(1.01))));
}

// A path's jumps, drawn before it starts: more than it is ever likely to reach by its expiry.
template <class L, class S = typename L::Scalar, class R = typename L::Real> struct Jumps {
    using W = typename L::Word;
    enum Amount { SIZE = 1, RISE = 2 };
    const typename L::Registers drawn;  // each jump's time, its size, and its rise in variance
    const int count;

    template <class Sampler>
    APART void draw(const Job<S>& job, typename L::Where paths, unsigned stream, S start, S side) const {
        const Process<S>& process = *reinterpret_cast<const Process<S>*>(job.numbers);
        R time = R(start);
        for (int k = 0; k < count; ++k) {
            W x[4];
            Sampler::jump_words(job, paths, stream, k, x);
            const R rise = log(uniform<L>(x[2])) * -process.rise;
            drawn[3 * k] = time = time - log(uniform<L>(x[0])) * process.gap;
            drawn[3 * k + SIZE] = size(process, x[1], side) + rise * process.rise_loading;
            drawn[3 * k + RISE] = rise;
        }
    }

    static R size(const Process<S>& process, const W& x, S side) {
        if (!(process.up_mean || process.down_mean))
            return inverse_normal<L>(x) * (side * process.deviation) + process.mean;
        const R low = uniform<L>(x), high = uniform<L>(x ^ 0xFFFFFFFFu);
        const auto up = low < R(process.up_share);
        const R share = choose(up, R(process.up_share), R(greater(R(1 - process.up_share), high)));
        return log(choose(up, low, high) / share) * choose(up, R(-process.up_mean), R(process.down_mean));
    }

    // Gives what the jumps before `until` add to `counted`, which it brings up to date.
    R more(Amount amount, S until, R& counted) const {
        const R none = R(S(0)), before = counted;
        R sum = none;
        for (int k = 0; k < count && in_any_lane(drawn[3 * k] < R(until)); ++k)
            sum = sum + choose(drawn[3 * k] < R(until), drawn[3 * k + amount], none);
        counted = sum;
        return sum - before;
    }
};

// Moves one asset by its variance and its jumps. `z` holds the step's two normal draws.
// A watched step has a Brownian bridge, for which a jump moves to the step's nearer end.
template <class L, class S = typename L::Scalar, class R = typename L::Real>
APART void move_with_jumps(const Process<S>& process, const Stride<S>& stride, const Jumps<L>& jumps,
                           const R& z, const R& variance_z, bool is_watched, typename L::Registers own) {
    R start = own[LOG_PRICES], own_variance = R(stride.variance), whole = own_variance;
    if (is_watched && jumps.count) start = start + jumps.more(jumps.SIZE, stride.middle, own[JUMPED]);
    R end = start + stride.drift;
    if (process.stochastic) {
        R v = own[VARIANCE];
        if (process.rise) v = v + jumps.more(jumps.RISE, stride.middle, own[RISEN]);
        const R before = v;
        end = end + move_variance(stride, variance_z, v);
        own_variance = (before + v) * stride.own;
        whole = (before + v) * stride.whole;
        own[VARIANCE] = process.rise ? v + jumps.more(jumps.RISE, stride.end, own[RISEN]) : v;
    }
    end = end + sqrt(own_variance) * z - own_variance * S(0.5);
    own[LOG_PRICES] = jumps.count ? end + jumps.more(jumps.SIZE, stride.end, own[JUMPED]) : end;
    if (is_watched) own[BRIDGE_START] = start, own[BRIDGE_END] = end, own[BRIDGE_VARIANCE] = whole;
}
