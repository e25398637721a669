// A latch is a part of the state that is set for good once any price passes a level, as a knock-in
// is. Paths leap over its dates. Those are filled in by Brownian bridges, coarse to fine, only when
// the latch is read, and only where a level is near. The twin is cpu_fallback/leaps.py.

constexpr int FIRST_BRIDGE_STREAM = 2;

// Its numbers are the value that it is set to, and then for each side the sign of its safe prices
// and each asset's level. The register `alive` is 0 where its trade has stopped.
struct Latch {
    int flag, bit, sides, numbers, alive;
};

// `start`, `end` and `deviations` are registers, one for each asset. Its numbers are the rarity
// beyond which a bridge is left out, and the share of its time that has passed at each of its dates.
// `masks` say which latches watch each date, and `step` counts the leaps before it.
struct Leap {
    int start, end, deviations, step, first, dates, branches, numbers, masks;
};

// A sweep has its own way to score each draw, and to go on after a level is reached; see adjoint.h.
struct Unscored {
    template <class... Arguments> void operator()(const Arguments&...) const {}
    template <class R> R still_watched(int, const R& margin) const { return margin; }
    template <class R> void reach(int, const R& hit, R& is_done) const { is_done = greater(is_done, hit); }
};

template <class L, class Score = Unscored, class S = typename L::Scalar, class R = typename L::Real> struct Bridges {
    using Registers = typename L::Registers;
    const Job<S>& job;
    const typename L::Where paths;
    const S side;
    const int assets;
    const Latch& latch;
    const Leap& leap;
    const Registers deviations;
    const Registers scratch;  // five vectors of assets
    const Score score = {};

    // Its dates count from 1; 0 and one past the last are its ends.
    S share(int date) const { return date == 0 ? S(0) : date > leap.dates ? S(1) : job.numbers[leap.numbers + date]; }
    const S* levels(int k) const { return job.numbers + latch.numbers + 1 + k * (1 + assets); }

    // Is below 0 where an asset's bridge between two points may reach a level.
    R margin(int a, int from, int to, Registers x, Registers end) const {
        const R none = R(S(0));
        const S reach = job.numbers[leap.numbers] * (share(to) - share(from)) / 2;
        R room = R(S(1e30));
        for (int k = 0; k < latch.sides; ++k) {
            const S* level = levels(k);
            room = lesser(room, greater((x[a] - level[1 + a]) * level[0], none) * greater((end[a] - level[1 + a]) * level[0], none));
        }
        return score.still_watched(a, room - (deviations[a] * deviations[a] * reach + S(1e-30)));
    }

    // Keeps `open` where any asset's may.
    R if_near(int from, int to, Registers x, Registers end, const R& open) const {
        R least = R(S(1));
        for (int a = 0; a < assets; ++a) least = lesser(least, margin(a, from, to, x, end));
        return choose(least < R(S(0)), open, R(S(0)));
    }

    // Draws the point on date `next`, given those on `at` and `to`.
    void draw(int at, int next, int to, Registers x, Registers end, Registers point, const R& open) const {
        const S gone = share(next) - share(at), part = gone / (share(to) - share(at) + S(1e-30));
        const R width = sqrt(greater(R(gone * (1 - part)), R(S(0)))) * side;
        const Registers z = scratch + 4 * assets;
        const S* loadings = job.numbers + sizeof(Process<S>) / sizeof(S);
        Normals<Pseudo<L>> normals(job, paths, unsigned(FIRST_BRIDGE_STREAM + leap.first + next), assets);
        for (int f = 0; f < assets; ++f) z[f] = normals.next();
        score(*this, at, to, x, end, z, part, R(S(1)) / (width + S(1e-30)), open);
        for (int a = 0; a < assets; ++a) {
            R w = z[0] * loadings[a * assets];
            for (int f = 1; f < assets; ++f) w = w + z[f] * loadings[a * assets + f];
            point[a] = x[a] + (end[a] - x[a]) * part + w * width * deviations[a];
        }
    }

    // Fills in the dates between `from`, where the path is `x`, and `to`, where it is `end`.
    // It spoils `x`.
    template <int DEPTH> APART void fill(int from, int to, Registers x, Registers end, R open, R& is_set) const {
        if (to - from < 2) return;
        open = if_near(from, to, x, end, open);
        const int stride = DEPTH == 2 ? leap.branches * leap.branches : DEPTH ? leap.branches : 1;
        const Registers point = scratch + (1 + DEPTH) * assets;
        for (int at = from; at < to && in_any_lane(is_set < open); at += stride) {
            const int next = at + stride < to ? at + stride : to;
            if (next < to) draw(at, next, to, x, end, point, open - is_set);
            if (next < to && job.code[leap.masks + next - 1] & latch.bit)
                for (int k = 0; k < latch.sides; ++k)
                    for (int a = 0; a < assets; ++a) {
                        const R room = (point[a] - levels(k)[1 + a]) * levels(k)[0];
                        score.reach(a, choose(R(S(0)) < room, R(S(0)), open), is_set);
                    }
            if constexpr (DEPTH > 0) fill<DEPTH - 1>(at, next, x, next < to ? point : end, open, is_set);
            if (next < to)
                for (int a = 0; a < assets; ++a) x[a] = point[a];
        }
    }

    R is_latched(Registers own) const {
        const R none = R(S(0)), value = R(job.numbers[latch.numbers]);
        return choose(own[latch.flag] < value, none, choose(value < own[latch.flag], none, R(S(1))));
    }

    // Fills in nothing, and sets BIAS on the paths for which it should have.
    APART void sketch(Registers own) const {
        const R open = greater(own[latch.alive] - is_latched(own), R(S(0)));
        if (in_any_lane(R(S(0)) < open))
            own[BIAS] = greater(own[BIAS], if_near(0, leap.dates + 1, own + leap.start, own + leap.end, open));
    }

    // Fills in the dates on the `open` paths, and tells which of them were done early.
    APART R fill_leap(Registers own, const R& open) const {
        R is_set = R(S(0));
        for (int a = 0; a < assets; ++a) scratch[a] = own[leap.start + a];
        fill<2>(0, leap.dates + 1, scratch, own + leap.end, open, is_set);
        return is_set;
    }

    void set(Registers own, const R& is_reached) const {
        own[latch.flag] = choose(R(S(0)) < is_reached, R(job.numbers[latch.numbers]), own[latch.flag]);
    }

    APART void update(Registers own) const {
        const R open = greater(own[latch.alive] - is_latched(own), R(S(0)));
        if (in_any_lane(R(S(0)) < open)) set(own, fill_leap(own, open));
    }
};
