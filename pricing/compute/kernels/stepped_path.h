// Any contract on one asset, under any process of process.h.
// The twin is cpu_fallback/stepped_path.py.
// pricing/methods/monte_carlo/stepped_path.py describes the terms and rows. One kernel serves them all,
// as each branch is the same for every path and costs little beside a step.

template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct SteppedPath {
    enum MonitoringRule { DATED, BRIDGED, ARITHMETIC, GEOMETRIC, DATED_PEAK, BRIDGED_PEAK, OCCUPATION };
    static constexpr int FACTORS = 3;

    struct Terms {
        Process<S> process;
        Payout<S> payout;
        S monitoring, factors, steps, shift, start, coarse_start, direction, tally_shift, floating, cash,
            asset, knock_in, nodes, spread;
    };
    struct Row {
        Stride<S> stride;
        S lower, upper, weight;
    };
    struct Track {
        R x, v, jumped, risen, tally, alive;
    };

    static Sample<R> sample(const Job<S>& job, Paths paths, S side) {
        const Terms& terms = *reinterpret_cast<const Terms*>(job.terms);
        const long long width = sizeof(Row) / sizeof(S) + int(terms.nodes);
        const int steps = int(terms.steps), factors = int(terms.factors);
        const bool coupled = job.row_count > steps;
        const R none = R(S(0)), v0 = R(terms.process.v0);
        const Jumps<Sampler> jumps(job, paths, terms.process, side);
        // The second track takes two steps at once along the same Brownian paths.
        Track tracks[2] = {{none, v0, none, none, R(terms.start), R(S(1))},
                           {none, v0, none, none, R(terms.coarse_start), R(S(1))}};

        typename Sampler::Stream stream{job, paths};
        R ahead[BRIDGE_DEPTH][FACTORS], reached[2][FACTORS];
        for (int f = 0; f < FACTORS; ++f) ahead[0][f] = reached[0][f] = reached[1][f] = none;
        for (int i = 0, top = 0, step = 0; i < job.draws; i += factors) {
            const Draw<S>& draw = job.walk[i];
            NO_UNROLL
            for (int f = 0; f < factors; ++f)
                ahead[top + 1][f] = reached[0][f] * draw.last + ahead[top][f] * draw.next +
                                    stream.next() * (side * draw.deviation);
            ++top;
            for (int left = int(draw.completed); left > 0; --left, --top, ++step) {
                NO_UNROLL
                for (int level = 0; level <= (coupled && step % 2); ++level) {
                    const int place = level ? steps + step / 2 : step;
                    const Row& row = *reinterpret_cast<const Row*>(job.rows + place * width);
                    R z[FACTORS] = {none, none, none};
                    UNROLL
                    for (int f = 0; f < FACTORS; ++f) {
                        if (f >= factors) continue;
                        z[f] = (ahead[top][f] - reached[level][f]) * row.stride.scale;
                        reached[level][f] = ahead[top][f];
                    }
                    advance(terms, row, jumps, z, tracks[level]);
                }
            }
        }
        const R paid = settle(terms, tracks[0]);
        return {paid, exp(tracks[0].x + terms.shift), coupled ? paid - settle(terms, tracks[1]) : none};
    }

    APART static void advance(const Terms& terms, const Row& row, const Jumps<Sampler>& jumps,
                        const R (&z)[FACTORS], Track& track) {
        const Stride<S>& stride = row.stride;
        const int monitoring = int(terms.monitoring);
        const R none = R(S(0)), one = R(S(1));
        R from = track.x;
        if (monitoring == BRIDGED || monitoring == BRIDGED_PEAK) {  // a jump moves to its step's nearer end
            const R early = jumps.total(jumps.sizes, stride.middle);
            from = from + (early - track.jumped);
            track.jumped = early;
        }
        R own = R(stride.variance), whole = own, to = from + stride.drift;
        if (terms.nodes)
            own = whole = local_variance(reinterpret_cast<const S*>(&row + 1), terms.nodes, terms.spread, from);
        if (terms.process.stochastic) {
            if (terms.process.rise) {  // and so does a jump in variance
                const R risen = jumps.total(jumps.rises, stride.middle);
                track.v = track.v + (risen - track.risen);
                track.risen = risen;
            }
            const R before = track.v;
            to = to + move_variance(stride, z[1], track.v);
            own = (before + track.v) * stride.own;
            whole = (before + track.v) * stride.whole;
        }
        to = to + sqrt(own) * z[0] - own * S(0.5);
        const R jumped = jumps.total(jumps.sizes, stride.end);
        const R x = track.x = to + (jumped - track.jumped);
        track.jumped = jumped;

        const R inside = choose(R(row.lower) < x, choose(x < R(row.upper), one, none), none);
        if (monitoring <= BRIDGED) {
            R still = track.alive * inside;
            if (monitoring == BRIDGED) {
                const R precision = R(S(-2)) / (whole + S(1e-20)), upper = R(row.upper);
                const R above = greater(from - row.lower, none) * greater(to - row.lower, none);
                const R below = greater(upper - from, none) * greater(upper - to, none);
                still = still * (one - exp(above * precision)) * (one - exp(below * precision));
            }
            track.tally = track.tally + (track.alive - still) * row.weight;
            track.alive = still;
        } else if (monitoring == OCCUPATION) {
            track.tally = track.tally + (one - inside) * row.weight;
        } else if (!row.weight) {
            return;
        } else if (monitoring <= GEOMETRIC) {
            track.tally = track.tally + (monitoring == GEOMETRIC ? x : exp(x + row.lower)) * row.weight;
        } else {
            R peak = x * terms.direction;
            if (monitoring == BRIDGED_PEAK) {  // the bridge's own peak, by inverting its law
                const R rarity = log_tail<S>(terms.process.stochastic ? z[2] : z[1], one);
                const R range = sqrt(greater((to - from) * (to - from) - whole * rarity * S(2), none));
                peak = greater(peak, ((from + to) * terms.direction + range) * S(0.5));
            }
            track.tally = greater(track.tally, peak);
        }
    }

    APART static R settle(const Terms& terms, const Track& track) {
        const int monitoring = int(terms.monitoring);
        const R last = exp(track.x + terms.shift);
        if (monitoring <= BRIDGED) {
            const R paid = terms.payout.at(last);
            if (terms.knock_in) return (R(S(1)) - track.alive) * paid + track.alive * terms.cash;
            return track.alive * paid + track.tally;
        }
        R level = track.tally;
        if (monitoring != ARITHMETIC) level = exp(level * terms.direction + terms.tally_shift);
        if (monitoring == OCCUPATION) return terms.payout.at(last) * level;
        return terms.payout.at(level - last * terms.floating) + last * terms.asset + terms.cash;
    }
};
