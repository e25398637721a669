// How a price moves under stochastic variance and jumps. The twin is cpu_fallback/process.py, and
// pricing/methods/monte_carlo/process.py fills the structs.

constexpr int MAX_JUMPS = 128;

template <class S> struct Process {
    S stochastic, v0, jumps, gap, mean, deviation, up_share, up_mean, down_mean, rise, rise_loading;
};

// One time step's coefficients.
template <class S> struct Stride {
    S scale, middle, end, drift, variance, decay, inflow, spread, base_spread, loading, own, whole;
};

// ln(factor·Φ(-z)). The polynomials are Chebyshev fits to Mills's ratio, up to |z| = 14.
template <class S, class R> APART R log_tail(const R& z, const R& factor) {
    const R none = R(S(0)), size = lesser(greater(z, none - z), R(S(14)));
    const R t = R(S(4)) / (size + S(4)), u = t - S(0.6), half_square = size * size * S(0.5);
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
    ratio = ratio * t;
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

// A path's jumps, drawn before it starts: more than it is ever likely to reach by its expiry.
template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct Jumps {
    using L = typename Sampler::Lane;
    using W = typename L::Word;
    R times[MAX_JUMPS], sizes[MAX_JUMPS], rises[MAX_JUMPS];
    int count;

    APART Jumps(const Job<S>& job, Paths paths, const Process<S>& process, S side) : count(int(process.jumps)) {
        R time = R(S(0));
        for (int k = 0; k < count; ++k) {
            W x[4];
            Sampler::jump_words(job, paths, k, x);
            times[k] = time = time - log(uniform<L>(x[0])) * process.gap;
            rises[k] = log(uniform<L>(x[2])) * -process.rise;
            sizes[k] = size(process, x[1], side) + rises[k] * process.rise_loading;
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

    R total(const R* amounts, S until) const {
        R sum = R(S(0));
        for (int k = 0; k < count; ++k) sum = sum + choose(times[k] < R(until), amounts[k], R(S(0)));
        return sum;
    }
};
