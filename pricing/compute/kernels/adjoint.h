// A sweep runs a path forward on a tape, and then back, adding its derivatives to a table of sums.
// The twin is cpu_fallback/adjoint.py, and pricing/methods/monte_carlo/adjoint.py explains the sums.
//
// A step moves each log price by a mean and by its deviation times a normal draw u. The derivatives
// go through it pathwise, unless the payoff can jump at the step's end. The step is then frozen: its
// end is held, and the payoff is weighted by the derivative of its log density. Neither has a bias.

enum Freeze { NEVER, ALWAYS, NEAR_THE_LATCH };
constexpr double NEAR = 7;  // a step's deviations
constexpr double LEAST_GAP = 0.1;  // of the mean gap between a leap's dates

// The code has this at `layout.sweep`. `back` lists the tasks that undo the others, the last first.
// Its numbers are the value that the payoff is measured from, the matrix that takes the factors'
// draws to y = inverse(correlation)·u, and that inverse.
struct Sweep {
    int back, back_count, freezes, latch, is_read_once, numbers;
    int tape, width, adjoints, hits, reached, pairs, new_pairs, scratch;  // registers
    int slopes, correlations, curvatures, steps, tables;  // sums; `curvatures` may be 0
};

// One step's part of the tape. The last three are the scores of its bridge, if it has one: the
// derivatives of the draws' log density by the step's start and log deviation, and the second by the start.
template <class Registers> struct Taped {
    Registers alive, draws, starts, by_start, by_deviation, precision;

    Taped(Registers first, int assets)
        : alive(first), draws(first + 1), starts(draws + assets), by_start(starts + assets),
          by_deviation(by_start + assets), precision(by_deviation + assets) {}
};

template <class L, class S = typename L::Scalar, class R = typename L::Real> struct Tape {
    using Registers = typename L::Registers;
    const Job<S>& job;
    const Layout& layout;
    const Sweep& sweep;
    const Registers registers;
    bool is_sketch, may_hand_over;
    int steps = 0;

    Taped<Registers> of(int step) const { return {registers + sweep.tape + step * sweep.width, layout.assets}; }
    const S* loadings(int a) const { return job.numbers + sizeof(Process<S>) / sizeof(S) + a * layout.assets; }
    const S* whitening(int a) const { return job.numbers + sweep.numbers + 1 + a * layout.assets; }
    const S* inverse(int a) const { return whitening(layout.assets + a); }

    R mixed(const S* row, Registers draws) const {
        R total = draws[0] * row[0];
        for (int f = 1; f < layout.assets; ++f) total = total + draws[f] * row[f];
        return total;
    }

    APART void keep_step(Registers gone, S scale) {
        const Taped<Registers> own = of(steps++);
        own.alive[0] = registers[ALIVE];
        for (int a = 0; a < layout.assets; ++a) own.draws[a] = gone[a] * scale, own.starts[a] = registers[LOG_PRICES + a];
        for (int k = 0; layout.leaps && k <= 2 * layout.assets; ++k) own.by_start[k] = R(S(0));
    }

    // If the latch is read on one date only, a leap matters just when no other reaches the level.
    // So its scores are kept only if it does, and later leaps are filled in until a second one does.
    // Within the leap, the same goes for each asset's deviation.
    template <class Bridge> APART void fill(const Bridge& bridge) const {
        const int assets = layout.assets, pairs = assets * (assets - 1) / 2;
        const R none = R(S(0)), one = R(S(1)), hits = registers[sweep.hits];
        R open = one - bridge.is_latched(registers);
        if (sweep.is_read_once) open = choose(hits < R(S(2)), open + hits, none);
        open = open * registers[ALIVE];
        if (!in_any_lane(none < open)) return;
        for (int k = 0; k < pairs; ++k) registers[sweep.new_pairs + k] = none;
        for (int a = 0; a <= assets; ++a) registers[sweep.reached + a] = none;
        bridge.fill_leap(registers, open);
        const R hit = lesser(count_reached(), one), kept = sweep.is_read_once ? hit : one;
        bridge.set(registers, hit);
        registers[sweep.hits] = hits + hit;
        const Taped<Registers> own = of(bridge.leap.step);
        own.precision[0] = own.precision[0] * kept;
        for (int a = 0; a < assets && sweep.is_read_once; ++a) {
            own.by_start[a] = own.by_start[a] * kept;
            own.by_deviation[a] = choose(count_reached() < R(S(2)), own.by_deviation[a] * registers[sweep.reached + a], none);
        }
        for (int k = 0; k < pairs; ++k) registers[sweep.pairs + k] = registers[sweep.pairs + k] + registers[sweep.new_pairs + k] * kept;
    }

    // Each asset has a register that tells whether it has reached its level in this leap. Their sum follows.
    R& count_reached() const { return registers[sweep.reached + layout.assets]; }
    R still_watched(int a, const R& margin) const { return choose(R(S(0)) < registers[sweep.reached + a], R(S(1)), margin); }

    void reach(int a, const R& hit, R& is_done) const {
        const R is_new = greater(hit - registers[sweep.reached + a], R(S(0)));
        registers[sweep.reached + a] = registers[sweep.reached + a] + is_new;
        count_reached() = count_reached() + is_new;
        is_done = choose(count_reached() < R(S(sweep.is_read_once && layout.assets > 1 ? 2 : 1)), is_done, R(S(1)));
    }

    // Scores one draw of a bridge. An asset that is far from its level has no say in the latch, so
    // its scores would only add noise. With one level, to widen a bridge is to bring both its ends
    // nearer to it, which only the draws beside them feel: unless a date all but lies on an end.
    template <class Bridge>
    APART void operator()(const Bridge& bridge, int at, int to, Registers x, Registers end, Registers z, S part,
                          const R& sharpness, const R& open) const {
        const R none = R(S(0)), counted = greater(open - count_reached(), none);
        const int dates = bridge.leap.dates;
        const S least = S(LEAST_GAP) / S(dates), left = at ? S(0) : 1 - part, right = to > dates ? part : S(0);
        const bool by_ends = sweep.is_read_once && bridge.latch.sides == 1 && bridge.share(1) > least && 1 - bridge.share(dates) > least;
        const Taped<Registers> own = of(bridge.leap.step);
        const Registers y = registers + sweep.scratch, near = y + layout.assets;
        Registers pair = registers + sweep.new_pairs;
        for (int a = 0; a < layout.assets; ++a) {
            y[a] = mixed(whitening(a), z);
            const R is_near = choose(bridge.margin(a, at, to, x, end) < none, greater(open, none), none);
            near[a] = is_near * counted;
            if (!by_ends) own.by_deviation[a] = own.by_deviation[a] + is_near * (mixed(loadings(a), z) * y[a] - S(1));
            if (left || right) {
                const S level = bridge.levels(0)[1 + a];
                const R by_mean = choose(none < open, y[a] * sharpness / bridge.deviations[a], none);
                own.by_start[a] = own.by_start[a] + counted * by_mean * left;
                if (by_ends) own.by_deviation[a] = own.by_deviation[a] - is_near * by_mean * ((x[a] - level) * left + (end[a] - level) * right);
            }
            for (int b = 0; b < a; ++b) pair[b] = pair[b] + near[a] * near[b] * (y[a] * y[b] - inverse(a)[b]);
            pair = pair + a;
        }
        if (left) own.precision[0] = own.precision[0] + counted * sharpness * sharpness * (left * left);
    }
};

template <class Sampler> struct Adjoint {
    using L = typename Sampler::Lane;
    using S = typename L::Scalar;
    using R = typename L::Real;
    using Registers = typename L::Registers;
    using Where = typename L::Where;

    const Job<S>& job;
    const Layout& layout;
    const Sweep& sweep;
    const Where paths;
    const Registers registers;
    Tape<L> tape;
    R gain = R(S(0));  // what the bridges changed in the payoff: their scores' weight

    // Adds the `counted` paths to the sums. A FIRST pass leaves out those that need their bridges,
    // or that outlive most of their vector, and gives a positive number for each.
    template <bool FIRST> static R add_paths(const Job<S>& job, Where paths, Registers registers, R counted) {
        const Layout& layout = *reinterpret_cast<const Layout*>(job.code);
        const Sweep& sweep = *reinterpret_cast<const Sweep*>(job.code + layout.sweep);
        Adjoint self{job, layout, sweep, paths, registers, {job, layout, sweep, registers, true, FIRST}};
        const R none = R(S(0));
        R unfinished = none, sketched = none;
        const Task* exit = nullptr;
        NO_UNROLL
        for (int pass = 0; pass < 2; ++pass, self.tape.is_sketch = false) {
            self.tape.steps = 0, registers[sweep.hits] = none;
            for (int a = 0; a < layout.assets; ++a) registers[sweep.reached + a] = none;
            for (int k = 0; k < layout.assets * (layout.assets - 1) / 2; ++k) registers[sweep.pairs + k] = none;
            exit = Interpreter<Sampler, TAPED, Tape<L>>::from_today(job, paths, S(1), registers, &self.tape);
            if (!pass) unfinished = registers[BIAS], sketched = registers[VALUE];
            if (FIRST || !in_any_lane(none < unfinished)) break;
        }
        registers[COUNTED] = FIRST ? choose(none < unfinished, none, counted) : counted;
        self.gain = choose(registers[sweep.hits] < R(S(2)), registers[VALUE] - sketched, none);
        if (in_any_lane(none < registers[COUNTED])) self.run_back(exit ? exit->first : 0);
        return unfinished;
    }

    void add(int slot, const R& x) const { tally<L>(job, paths, slot, registers[COUNTED], x); }

    APART void run_back(int first) {
        const int assets = layout.assets, pairs = assets * (assets - 1) / 2;
        for (int k = 0; k < pairs; ++k) registers[sweep.pairs + k] = registers[sweep.pairs + k] * gain;
        const Task* tasks = reinterpret_cast<const Task*>(job.code + sweep.back);
        for (const Task* task = tasks + first; task != tasks + sweep.back_count; ++task) {
            const Instruction* code = reinterpret_cast<const Instruction*>(job.code + task->first);
            run_instructions<L>(job, paths, code, task->length, job.numbers + task->row, registers);
            if (task->step >= 0) undo(job.numbers + task->step, --tape.steps);
        }
        add(0, registers[VALUE]);
        for (int a = 0; a < assets; ++a) add(sweep.slopes + a, registers[sweep.adjoints + a]);
        for (int k = 0; k < pairs; ++k) add(sweep.correlations + k, registers[sweep.pairs + k]);
    }

    // Tells on which paths a step is frozen. That depends on its start alone.
    R is_frozen(int step, const Move<S>* moves, Registers starts, Registers deviations) const {
        const int freeze = job.code[sweep.freezes + step];
        R frozen = R(S(freeze == ALWAYS));
        if (freeze != NEAR_THE_LATCH) return frozen;
        const Latch& latch = *reinterpret_cast<const Latch*>(job.code + sweep.latch);
        for (int k = 0; k < latch.sides; ++k) {
            const S* level = job.numbers + latch.numbers + 1 + k * (1 + layout.assets);
            for (int a = 0; a < layout.assets; ++a) {
                const R reach = deviations[a] * (deviations[a] + S(NEAR)) + (moves[a].drift < 0 ? -moves[a].drift : moves[a].drift);
                frozen = choose((starts[a] - level[1 + a]) * level[0] < reach, R(S(1)), frozen);
            }
        }
        return frozen;
    }

    void undo(const S* row, int step) {
        const Process<S>& process = *reinterpret_cast<const Process<S>*>(job.numbers);
        const Move<S>* moves = reinterpret_cast<const Move<S>*>(row + 1);
        const Taped<Registers> own = tape.of(step);
        const int assets = layout.assets;
        const bool is_local = layout.dynamics == LOCAL_VOLATILITY;
        const S nodes = S(layout.table_nodes);
        const R none = R(S(0));
        const Registers adjoints = registers + sweep.adjoints, y = registers + sweep.scratch;
        const Registers by_draw = y + assets, deviations = by_draw + assets, places = deviations + assets;
        for (int a = 0; a < assets; ++a) {
            deviations[a] = R(moves[a].size / row[0] + S(1e-150));
            if (!is_local) continue;
            places[a] = place_in_table(nodes, process.spread, own.starts[a]);
            deviations[a] = sqrt(interpolate(job.numbers + layout.tables + int(moves[a].table), places[a]) + S(1e-300));
        }
        const R frozen = is_frozen(step, moves, own.starts, deviations);
        const R weight = frozen * own.alive[0] * (registers[VALUE] - job.numbers[sweep.numbers]);
        Registers pair = registers + sweep.pairs;
        for (int a = 0; a < assets; ++a) {
            const R deviation = deviations[a], inverse = R(S(1)) / deviation;
            y[a] = tape.mixed(tape.whitening(a), own.draws);
            by_draw[a] = choose(none < frozen, weight * y[a], adjoints[a] * deviation);
            const R by_mean = by_draw[a] * inverse;
            R by_log_deviation = by_draw[a] * tape.mixed(tape.loadings(a), own.draws) - weight;
            adjoints[a] = by_mean;
            if (layout.leaps) {
                by_log_deviation = by_log_deviation + gain * own.by_deviation[a];
                adjoints[a] = by_mean + gain * own.by_start[a];
            }
            if (is_local) by_log_deviation = by_log_deviation - by_draw[a] * moves[a].size;
            const R by_variance = (by_log_deviation * inverse * inverse - by_mean) * S(0.5);
            add(sweep.steps + 2 * (step * assets + a), by_mean);
            add(sweep.steps + 2 * (step * assets + a) + 1, is_local ? by_draw[a] * (-1 / row[0]) : by_variance);
            if (is_local) adjoints[a] = adjoints[a] + through_the_table(moves[a], own.starts[a], places[a], by_variance);
            for (int b = 0; b < a; ++b)
                pair[b] = pair[b] + (by_draw[a] * y[b] + by_draw[b] * y[a]) * S(0.5) - weight * tape.inverse(a)[b];
            pair = pair + a;
        }
        if (!step && sweep.curvatures) add_curvatures(own, frozen, weight);
    }

    // Adds the derivative by a local variance to its table's sums, and gives that by the log price.
    R through_the_table(const Move<S>& move, const R& x, const R& place, const R& by_variance) const {
        const S spread = reinterpret_cast<const Process<S>*>(job.numbers)->spread;
        const R none = R(S(0)), wide = greater(x, none - x) + spread;
        S* sums = job.records + (long long)(sweep.tables + int(move.table)) * GROUPS;
        L::share_out(sums, paths, place, choose(none < registers[COUNTED], by_variance, none));
        const R stretch = R(spread * S(layout.table_nodes - 1) / 2) / (wide * wide);
        return by_variance * slope(job.numbers + layout.tables + int(move.table), place) * stretch;
    }

    // The second derivatives by the log spots are the first ones, weighted by the first step's scores.
    void add_curvatures(const Taped<Registers>& first, const R& frozen, const R& weight) const {
        const int assets = layout.assets;
        const Registers adjoints = registers + sweep.adjoints, scores = registers + sweep.scratch;
        const Registers bridged = scores + assets, deviations = bridged + assets;
        const R bridge_weight = layout.leaps ? gain * frozen : R(S(0));
        const R precision = layout.leaps ? weight + bridge_weight * first.precision[0] : weight;
        for (int a = 0, slot = sweep.curvatures; a < assets; ++a) {
            scores[a] = scores[a] / deviations[a];
            bridged[a] = layout.leaps ? first.by_start[a] : R(S(0));
            for (int b = 0; b <= a; ++b, ++slot) {
                const R through_bridge = (scores[a] + bridged[a]) * bridged[b] + (scores[b] + bridged[b]) * bridged[a];
                const R products = adjoints[a] * scores[b] + adjoints[b] * scores[a] + bridge_weight * through_bridge;
                add(slot, products * S(0.5) - precision * tape.inverse(a)[b] / (deviations[a] * deviations[b]));
            }
        }
    }
};
