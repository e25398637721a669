// Takes paths through a list of tasks: steps of the process, and the program's instructions.
// The structs are those of pricing/compute/code.py, and the twin is cpu_fallback/interpreter.py.

// The code begins with this. Its places are in the code, in the numbers, or among the registers.
struct Layout {
    int dynamics, assets, factors, watching, is_bridged, tracks, jumps, table_nodes, leaps, compounds;
    int tasks, task_count, tables, sweep, members, first_member;
    int track_size, kept, variances, brownian, ahead, drawn_jumps, scratch, path_size;
};

enum Watching { DATES_ONLY, BRIDGES, BRIDGES_AND_PEAKS };
enum TaskKind { STEP, EXIT, FILL, NEST };

// STEP moves a track by the row `step`, unless that is -1, and then runs `length` instructions.
// EXIT ends the paths if none is alive, and a sweep then turns back at its task `first`. FILL
// has its latch at `first`, and its leap at `step`.
// NEST runs `draws` inner paths through `length` tasks from `first`; `track` is their first draw,
// `step` their first stream, and `row` has the control's coefficient and the time.
struct Task {
    int kind, track, step, draws, first, length, row;
};

// For the steps that `is_worth_compounding` in growth.py finds small.
template <class S, class R> inline R small_exp(const R& x) {
    return polynomial<S>(x, 1.0, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040);
}

// A SKETCH is what a CPU runs first: see leaps.h. A DUAL has inner paths. What is TAPED is the
// first half of a sweep, and its `Tape` says whether it is a sketch: see adjoint.h.
enum Mode { WHOLE, SKETCH, DUAL, TAPED };
struct NoTape {};
constexpr double UNFINISHED = 1e30;  // a SKETCH gives this bias to a path that must be run WHOLE

template <class Sampler, int MODE, class Tape = NoTape> struct Interpreter {
    using L = typename Sampler::Lane;
    using S = typename L::Scalar;
    using R = typename L::Real;
    using Registers = typename L::Registers;
    using Where = typename L::Where;

    const Job<S>& job;
    const Layout& layout;
    const Where paths;
    const S side;
    const Registers registers;
    Normals<Sampler> normals;
    const Draw<S>* draw;
    int top = 0;  // of the points that the bridge has ahead
    Tape* tape;

    // Without a constructor, the compiler would first clear the room for the draws.
    Interpreter(const Job<S>& job, Where paths, S side, Registers registers, unsigned stream, int first_point, Tape* tape = nullptr)
        : job(job), layout(*reinterpret_cast<const Layout*>(job.code)), paths(paths), side(side), registers(registers),
          normals(job, paths, stream, job.draws - first_point * layout.factors), draw(job.walk + first_point), tape(tape) {}

    // Runs the paths from today, and gives the EXIT at which they ended, if any.
    static const Task* from_today(const Job<S>& job, Where paths, S side, Registers registers, Tape* tape = nullptr) {
        const Layout& layout = *reinterpret_cast<const Layout*>(job.code);
        Interpreter path(job, paths, side, registers, 0u, 0, tape);
        const R none = R(S(0));
        if (layout.is_bridged || layout.tracks > 1)
            for (int f = 0; f < layout.factors; ++f)
                registers[layout.brownian + f] = registers[layout.brownian + layout.factors + f] = registers[layout.ahead + f] = none;
        if (MODE != TAPED && layout.jumps) path.jumps().template draw<Sampler>(job, paths, 0u, S(0), side);
        return path.run(layout.tasks, layout.task_count);
    }

    static Sample<R> sample(const Job<S>& job, Where paths, S side, Registers registers) {
        const Layout& layout = *reinterpret_cast<const Layout*>(job.code);
        const R none = R(S(0));
        from_today(job, paths, side, registers);
        const Registers last = registers + (layout.tracks - 1) * layout.track_size;
        R bias = layout.tracks > 1 ? registers[VALUE] - last[VALUE] : registers[BIAS];
        if (MODE == SKETCH && layout.leaps) bias = choose(none < registers[BIAS] + last[BIAS], R(S(UNFINISHED)), bias);
        return {registers[VALUE], registers[CONTROL], bias};
    }

    Jumps<L> jumps() const { return {registers + layout.drawn_jumps, layout.jumps}; }

    const Task* run(int first, int count) {
        const Task* task = reinterpret_cast<const Task*>(job.code + first);
        const bool is_plain = is_one_gaussian() && !layout.is_bridged && layout.tracks == 1;
        for (const Task* end = task + count; task != end; ++task) {
            if (task->kind == STEP) {
                const Registers own = registers + task->track * layout.track_size;
                if (task->step >= 0 && is_plain) shift(normals.next() * (side * draw++->deviation) + job.numbers[task->step + 1], own);
                else if (task->step >= 0) move(*task, own);
                const Instruction* code = reinterpret_cast<const Instruction*>(job.code + task->first);
                run_instructions<L>(job, paths, code, task->length, job.numbers + task->row, own);
            } else if (task->kind == EXIT) {
                const R alive = registers[ALIVE] + registers[(layout.tracks - 1) * layout.track_size + ALIVE];
                if (!in_any_lane(R(S(0)) < alive)) return task;
                // The few that go on through many steps are better run again, in a vector of their own.
                const bool is_long = layout.leaps && layout.dynamics != GAUSSIAN && end - task > count / 2;
                if (may_hand_over() && is_long && is_mostly_zero(alive)) {
                    registers[BIAS] = registers[BIAS] + alive;
                    return task;
                }
            } else if constexpr (MODE == DUAL) {
                nest(*task);
            } else {
                fill(*task, registers + task->track * layout.track_size);
            }
        }
        return nullptr;
    }

    bool may_hand_over() const {
        if constexpr (MODE == TAPED) return tape->may_hand_over;
        else return MODE == SKETCH;
    }

    void fill(const Task& task, Registers own) const {
        const Latch& latch = *reinterpret_cast<const Latch*>(job.code + task.first);
        const Leap& leap = *reinterpret_cast<const Leap*>(job.code + task.step);
        const Registers deviations = own + leap.deviations, scratch = registers + layout.scratch;
        if constexpr (MODE == TAPED) {
            const Bridges<L, Tape> bridges{job, paths, side, layout.assets, latch, leap, deviations, scratch, *tape};
            tape->is_sketch ? bridges.sketch(own) : tape->fill(bridges);
        } else {
            const Bridges<L> bridges{job, paths, side, layout.assets, latch, leap, deviations, scratch};
            if constexpr (MODE == SKETCH) bridges.sketch(own);
            else bridges.update(own);
        }
    }

    // Gives a factor's increment over the step. The bridge is built depth first, so the points that
    // it has ahead are a stack. A second track takes what the first has gone since its last step.
    R increment(const Task& task, int f) {
        const int factors = layout.factors;
        R& now = registers[layout.brownian + f];
        if (task.track) {
            R& before = registers[layout.brownian + factors + f];
            const R gone = now - before;
            before = now;
            return gone;
        }
        if (layout.is_bridged) {
            const R reached = registers[layout.ahead + top * factors + f], gone = reached - now;
            now = reached;
            return gone;
        }
        const R gone = normals.next() * (side * draw->deviation);
        if (layout.tracks > 1) now = now + gone;
        return gone;
    }

    bool is_one_gaussian() const { return MODE != TAPED && layout.dynamics == GAUSSIAN && layout.assets == 1 && !layout.watching; }

    void shift(const R& change, Registers own) const {
        own[LOG_PRICES] = own[LOG_PRICES] + change;
        if (layout.compounds) own[GROWTH] = own[GROWTH] * small_exp<S>(change);
    }

    void move(const Task& task, Registers own) {
        const int factors = layout.factors;
        const S* row = job.numbers + task.step;
        if (layout.is_bridged)
            for (int left = task.draws; left > 0; --left, ++draw, ++top) {
                const Registers ahead = registers + layout.ahead + top * factors;
                for (int f = 0; f < factors; ++f)
                    ahead[factors + f] = registers[layout.brownian + f] * draw->last + ahead[f] * draw->next +
                                         normals.next() * (side * draw->deviation);
            }
        if (is_one_gaussian()) {
            shift(increment(task, 0) + row[1], own);
        } else {
            const Registers gone = registers + layout.brownian + 2 * factors;
            for (int f = 0; f < factors; ++f) gone[f] = increment(task, f);
            if constexpr (MODE == TAPED) tape->keep_step(gone, row[0]);
            move_assets(job, layout, jumps(), row, gone, own);
        }
        if (!task.track) layout.is_bridged ? void(--top) : void(++draw);
    }

    APART static void move_assets(const Job<S>& job, const Layout& layout, const Jumps<L>& jumps, const S* row,
                                  Registers gone, Registers own) {
        const Process<S>& process = *reinterpret_cast<const Process<S>*>(job.numbers);
        const int factors = layout.factors;
        const S scale = row[0], nodes = S(layout.table_nodes);
        if (layout.watching == BRIDGES_AND_PEAKS) own[BRIDGE_RARITY] = log_tail<S>(gone[factors - 1] * scale, R(S(1)));
        if (layout.dynamics == VARIANCE_AND_JUMPS)
            return move_with_jumps<L>(process, *reinterpret_cast<const Stride<S>*>(row), jumps, gone[0] * scale,
                                      gone[factors > 1] * scale, layout.watching, own);
        const S* loadings = reinterpret_cast<const S*>(&process + 1);
        const Move<S>* moves = reinterpret_cast<const Move<S>*>(row + 1);
        for (int a = 0; a < layout.assets; ++a, loadings += factors) {
            const Move<S>& move = moves[a];
            const S* table = job.numbers + layout.tables + int(move.table);
            const R start = own[LOG_PRICES + a];
            R w = gone[0] * loadings[0], variance = R(1 / (scale * scale)), change;
            for (int f = 1; f < factors; ++f) w = w + gone[f] * loadings[f];
            if (layout.dynamics == GAUSSIAN) {
                change = w * move.size;
            } else if (layout.dynamics == TABULATED) {
                change = tabulated_increment(table, nodes, w * scale);
            } else {
                change = local_return(process, table, nodes, start, w * scale, move.size, variance);
                if (layout.variances) own[layout.variances + a] = variance;
            }
            own[LOG_PRICES + a] = start + (change + move.drift);
            if (layout.watching) own[BRIDGE_START] = start, own[BRIDGE_END] = own[LOG_PRICES], own[BRIDGE_VARIANCE] = variance;
        }
    }

    // Values what the exercise rule earns from here on, by inner paths in antithetic pairs.
    // On a GPU several threads hold the same outer path, and take the inner ones in turn.
    APART void nest(const Task& task) {
        const Registers inner = registers + layout.path_size;
        const R none = R(S(0));
        const S* row = job.numbers + task.row;
        R held = none;
        for (int k = L::member(); k < task.draws && in_any_lane(none < registers[ALIVE]); k += L::TEAM) {
            for (int kept = 0; kept < layout.kept; ++kept) inner[kept] = registers[kept];
            inner[VALUE] = inner[JUMPED] = inner[RISEN] = none;
            const unsigned stream = unsigned(task.step + k - k % 2);
            Interpreter<Sampler, SKETCH> path(job, paths, S(k % 2 ? -1 : 1), inner, stream, task.track);
            if (layout.jumps) path.jumps().template draw<Sampler>(job, paths, stream, row[1], path.side);
            path.run(task.first, task.length);
            held = held + (inner[VALUE] - (inner[CONTROL] - registers[CONTROL]) * row[0]);
        }
        registers[HELD] = L::team_total(held) * (S(1) / S(task.draws));
    }
};

// One sample of each path, averaged with its mirror image if the job has two sides.
template <class Runner, class S, class Where, class Registers>
inline auto averaged_sample(const Job<S>& job, Where paths, Registers registers) {
    using R = typename Runner::R;
    Sample<R> mean = {R(S(0)), R(S(0)), R(S(0))};
    const S share = S(1) / S(job.sides);
    NO_UNROLL
    for (int side = 0; side < job.sides; ++side) {
        const Sample<R> one = Runner::sample(job, paths, S(1 - 2 * side), registers);
        mean = {mean.payoff + one.payoff * share, mean.control + one.control * share,
                mean.bias + one.bias * share};
    }
    return mean;
}

// Where trades share their paths, each has a register for its value. After a sample, this adds each
// value and its bias to the sums that follow the moments.
template <class L, class S = typename L::Scalar, class R = typename L::Real>
APART void add_members(const Job<S>& job, const typename L::Where& paths, typename L::Registers registers, const R& counted) {
    const Layout& layout = *reinterpret_cast<const Layout*>(job.code);
    const auto fine = registers + layout.first_member, coarse = fine + (layout.tracks - 1) * layout.track_size;
    for (int k = 0; k < layout.members; ++k) {
        tally<L>(job, paths, MOMENTS + 2 * k, counted, fine[k]);
        if (layout.tracks > 1) tally<L>(job, paths, MOMENTS + 2 * k + 1, counted, fine[k] - coarse[k]);
    }
}
