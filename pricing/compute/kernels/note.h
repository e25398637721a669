// Autocallables. The twin is cpu_fallback/note.py, and pricing/methods/monte_carlo/note.py describes
// the tables. x is the log of an asset's performance.

template <class S> struct NoteTerms {
    S assets, knocked_cash, knocked_slope, intact_cash, intact_slope, level, rarity, steps, nodes,
        spread;

    const S* starts() const { return reinterpret_cast<const S*>(this + 1); }
    const S* loadings() const { return starts() + int(assets); }
    const S* watches() const { return loadings() + int(assets) * int(assets); }

    template <class Stream, class R> void draw(Stream& stream, S side, R* z) const {
        for (int f = 0; f < int(assets); ++f) z[f] = stream.next() * side;
    }

    template <class R> R mixed(int asset, const R* z) const {
        const S* row = loadings() + asset * int(assets);
        R sum = z[0] * row[0];
        for (int f = 1; f < int(assets); ++f) sum = sum + z[f] * row[f];
        return sum;
    }
};

template <class S> struct NoteDate {
    S barrier, if_knocked, if_intact, level;
};

// What a path has been paid under each leg. `alive` and `knocked` are 0 or 1.
template <class S, class R> struct Life {
    R alive = R(S(1)), knocked = R(S(0)), if_knocked = R(S(0)), if_intact = R(S(0));

    void observe(const NoteDate<S>& date, const R& worst) {
        const R none = R(S(0)), redeemed = choose(worst < R(date.barrier), none, alive);
        knocked = greater(knocked, choose(R(date.level) < worst, none, alive));
        if_knocked = if_knocked + redeemed * date.if_knocked;
        if_intact = if_intact + redeemed * date.if_intact;
        alive = alive - redeemed;
    }

    void mature(const NoteTerms<S>& terms, const R& worst) {
        const R performance = exp(lesser(worst, R(S(10))));
        if_knocked = if_knocked + alive * (performance * terms.knocked_slope + terms.knocked_cash);
        if_intact = if_intact + alive * (performance * terms.intact_slope + terms.intact_cash);
    }

    R paid() const { return choose(R(S(0)) < knocked, if_knocked, if_intact); }
};

template <class S, class R> APART R after_dividend(const R& x, S amount) {
    return x + log(greater(R(S(1)) - exp(lesser(x * S(-1), R(S(60)))) * amount, R(S(1e-30))));
}

// Lognormal assets go straight from one observation to the next. The watches between are filled in
// afterwards by Brownian bridges, coarse to fine, and only where a knock-in could change the payoff.
// A SKETCH fills in nothing, and has for its bias whether it should have.
template <class Sampler, bool SKETCH = false> struct Note {
    using S = typename Sampler::S;
    using R = typename Sampler::R;
    using Where = typename Sampler::Lane::Where;
    using Filler = typename Pseudo<typename Sampler::Lane>::Stream;

    struct Row {
        NoteDate<S> date;
        S first, count, branches;
    };
    struct Move {
        S drift, deviation, dividend;
    };

    const Job<S>& job;
    const NoteTerms<S>& terms;
    const Where paths;
    const S side;
    const int assets;

    static Sample<R> sample(const Job<S>& job, Where paths, S side) {
        const NoteTerms<S>& terms = *reinterpret_cast<const NoteTerms<S>*>(job.terms);
        return Note{job, terms, paths, side, int(terms.assets)}.paid();
    }

    Sample<R> paid() const {
        const R none = R(S(0));
        R x[MAX_FACTORS], end[MAX_FACTORS], z[MAX_FACTORS], dates = none, needed = none;
        Life<S, R> life;
        NO_UNROLL
        for (int filling = 0; filling < 2; ++filling) {
            typename Sampler::Stream stream{job, paths};
            R worst = none;
            for (int a = 0; a < assets; ++a) x[a] = R(terms.starts()[a]);
            for (int i = 0; i < job.row_count; ++i) {
                const R open = filling ? choose(R(S(i)) < dates, needed - life.knocked, none) : life.alive;
                if (!in_any_lane(none < open)) break;
                const Row& row = *reinterpret_cast<const Row*>(job.rows + i * (7 + 3 * assets));
                const Move* moves = reinterpret_cast<const Move*>(&row + 1);
                terms.draw(stream, side, z);
                for (int a = 0; a < assets; ++a)
                    end[a] = x[a] + moves[a].drift + terms.mixed(a, z) * moves[a].deviation;
                if (!SKETCH && filling)
                    fill<2>(row, 0, int(row.count) + 1, x, end, z, greater(open, none), life.knocked);
                worst = R(S(1e30));
                for (int a = 0; a < assets; ++a) {
                    x[a] = moves[a].dividend ? after_dividend(end[a], moves[a].dividend) : end[a];
                    worst = lesser(worst, x[a]);
                }
                if (filling) continue;
                dates = dates + life.alive;
                life.observe(row.date, worst);
            }
            if (filling) break;
            life.mature(terms, worst);
            const R gain = life.if_intact - life.if_knocked;
            needed = choose(none < gain * gain, R(S(1)), none);
            if (SKETCH) return {life.paid(), none, greater(needed - life.knocked, none)};
        }
        return {life.paid(), none, none};
    }

    // The share of a row's time that has passed at its watch `index`, counted from 1.
    S share(const Row& row, int index) const {
        return index == 0 ? S(0) : index > int(row.count) ? S(1) : terms.watches()[int(row.first) + index - 1];
    }

    // The watches between `from`, where the path is `x`, and `to`, where it is `end`. Spoils `x`.
    template <int DEPTH>
    APART void fill(const Row& row, int from, int to, R* x, const R* end, R* z, R open, R& knocked) const {
        if (to - from < 2) return;
        const Move* moves = reinterpret_cast<const Move*>(&row + 1);
        const R none = R(S(0));
        const S last = share(row, to), reach = terms.rarity * (last - share(row, from)) / 2;
        R margin = R(S(1));
        for (int a = 0; a < assets; ++a) {
            const R room = greater(x[a] - terms.level, none) * greater(end[a] - terms.level, none);
            margin = lesser(margin, room - (reach * moves[a].deviation * moves[a].deviation + S(1e-30)));
        }
        open = choose(margin < none, open, none);

        const int branches = int(row.branches);
        const int stride = DEPTH == 2 ? branches * branches : DEPTH ? branches : 1;
        R point[MAX_FACTORS];
        for (int at = from; at < to && in_any_lane(knocked < open); at += stride) {
            const int next = at + stride < to ? at + stride : to;
            if (next < to) {
                const S gone = share(row, next) - share(row, at), part = gone / (last - share(row, at) + S(1e-30));
                const R width = sqrt(greater(R(gone * (1 - part)), none));
                Filler stream{job, paths, unsigned(row.first) + unsigned(next) + 1u};
                terms.draw(stream, side, z);
                for (int a = 0; a < assets; ++a) {
                    point[a] = x[a] + (end[a] - x[a]) * part + terms.mixed(a, z) * width * moves[a].deviation;
                    knocked = greater(knocked, choose(R(terms.level) < point[a], none, open));
                }
            }
            if constexpr (DEPTH > 0)
                fill<DEPTH - 1>(row, at, next, x, next < to ? point : end, z, open, knocked);
            if (next < to)
                for (int a = 0; a < assets; ++a) x[a] = point[a];
        }
    }
};

// Local volatility takes every step. A second path takes them two at a time, for the bias.
template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct LocalNote {
    struct Row {
        NoteDate<S> date;
        S length, opening, part;
    };

    static Sample<R> sample(const Job<S>& job, Paths paths, S side) {
        const NoteTerms<S>& terms = *reinterpret_cast<const NoteTerms<S>*>(job.terms);
        const int assets = int(terms.assets), steps = int(terms.steps), own = 2 + int(terms.nodes);
        const R none = R(S(0));
        R x[2][MAX_FACTORS], moved[MAX_FACTORS], left[MAX_FACTORS], z[MAX_FACTORS];
        R worst[2] = {none, none};
        Life<S, R> lives[2];
        typename Sampler::Stream stream{job, paths};
        typename Pseudo<typename Sampler::Lane>::Stream filler{job, paths, 2u};
        for (int a = 0; a < assets; ++a) x[0][a] = x[1][a] = R(terms.starts()[a]), moved[a] = left[a] = none;

        for (int step = 0; step < steps && in_any_lane(none < lives[0].alive + lives[1].alive); ++step) {
            const int places[2] = {step, steps + step / 2};
            const Row& fine = *reinterpret_cast<const Row*>(job.rows + step * (7LL + assets * own));
            if (fine.opening) {  // the Brownian motion's whole way to the next observation
                terms.draw(stream, side, z);
                for (int a = 0; a < assets; ++a) left[a] = terms.mixed(a, z) * fine.opening;
            }
            terms.draw(filler, side, z);
            const R width = sqrt(greater(R(fine.length * (1 - fine.part)), none));
            worst[0] = R(S(1e30));
            if (step % 2) worst[1] = worst[0];
            for (int a = 0; a < assets; ++a) {
                const R w = left[a] * fine.part + terms.mixed(a, z) * width;
                left[a] = left[a] - w;
                moved[a] = step % 2 ? moved[a] + w : w;
                NO_UNROLL
                for (int level = 0; level <= step % 2; ++level) {
                    const S* row = job.rows + places[level] * (7LL + assets * own);
                    const S* move = row + 7 + a * own;
                    R& here = x[level][a];
                    const R v = local_variance(move + 2, terms.nodes, terms.spread, here - terms.starts()[a]);
                    here = here + move[0] + sqrt(v) * (level ? moved[a] : w) - v * (row[4] / 2);
                    if (move[1]) here = after_dividend(here, move[1]);
                    worst[level] = lesser(worst[level], here);
                }
            }
            if (step % 2) lives[0].observe(fine.date, worst[0]), lives[1].observe(fine.date, worst[1]);
        }
        lives[0].mature(terms, worst[0]), lives[1].mature(terms, worst[1]);
        return {lives[0].paid(), none, lives[0].paid() - lives[1].paid()};
    }
};
