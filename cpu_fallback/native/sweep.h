// Tridiagonal systems, line by line, with or without a floor. The twin is cpu_fallback/sweep.py.

#include <algorithm>
#include <cstdint>
#include <vector>

namespace {

constexpr int MOST_POLICIES = 200;

struct Line {
    const double *below, *middle, *above, *known, *floor;
    double *values, *slopes;
    int nodes;

    // From the right, which leaves values[i] - slopes[i]·u[i - 1] for each u[i].
    void eliminate_at(int i, double& slope, double& value) {
        const double pivot = 1 / (middle[i] - above[i] * slope);
        slopes[i] = slope = below[i] * pivot;
        values[i] = value = (known[i] - above[i] * value) * pivot;
    }

    void eliminate(const bool* held) {
        double slope = 0, value = 0;
        for (int i = nodes - 1; i >= 0; --i) {
            if (held[i]) slopes[i] = slope = 0, values[i] = value = floor[i];
            else eliminate_at(i, slope, value);
        }
    }

    void substitute(int first) {
        double last = first ? values[first - 1] : 0;
        for (int i = first; i < nodes; ++i) values[i] = last = values[i] - slopes[i] * last;
    }

    bool belongs_on_floor(int i, bool held, double noise) const {
        if (!held) return floor[i] - values[i] > noise;
        const double before = i ? values[i - 1] : 0, after = i + 1 < nodes ? values[i + 1] : 0;
        return below[i] * before + middle[i] * values[i] + above[i] * after > known[i];
    }

    // Brennan and Schwartz's single pass, which is exact if the floor holds on the left alone.
    bool solve_from_the_left(bool* held, double noise) {
        int edge = 0;
        while (edge < nodes && values[edge] - (edge ? slopes[edge] * values[edge - 1] : 0) < floor[edge])
            values[edge] = floor[edge], ++edge;
        substitute(edge);
        int64_t strays = 0;
        for (int i = 0; i < edge; ++i) strays |= !belongs_on_floor(i, true, noise);
        for (int i = edge; i < nodes; ++i) strays |= belongs_on_floor(i, false, noise);
        if (strays) return false;
        std::fill(std::fill_n(held, edge, true), held + nodes, false);
        return true;
    }

    void iterate_policies(bool* held, double noise) {
        bool changed = true;
        for (int policy = 0; changed && policy < MOST_POLICIES; ++policy) {
            eliminate(held);
            substitute(0);
            changed = false;
            for (int i = 0; i < nodes; ++i)
                if (belongs_on_floor(i, held[i], noise) != held[i]) held[i] = !held[i], changed = true;
        }
    }
};

// Several lines go abreast, as each node waits for a division at the one before.
template <int COUNT> void solve_abreast(Line* lines, bool* held, double noise) {
    const int nodes = lines->nodes;
    double slope[COUNT] = {}, value[COUNT] = {};
    for (int i = nodes - 1; i >= 0; --i)
        UNROLL for (int k = 0; k < COUNT; ++k) lines[k].eliminate_at(i, slope[k], value[k]);
    for (int k = 0; k < COUNT; ++k) {
        if (!lines[k].floor) lines[k].substitute(0);
        else if (!lines[k].solve_from_the_left(held + k * nodes, noise))
            lines[k].iterate_policies(held + k * nodes, noise);
    }
}

constexpr int ABREAST = 4;

}  // namespace

// `bands` is (3, lines, nodes), and the other arrays are (lines, nodes). `floor` may be null.
EXPORT void sweep(const double* bands, const double* known, const double* floor, bool* held,
                  double* values, int lines, int nodes, double noise) {
    std::vector<double> slopes(int64_t(std::min(lines, ABREAST)) * nodes);
    const int64_t size = int64_t(lines) * nodes;
    for (int first = 0, count; first < lines; first += count) {
        Line some[ABREAST];
        count = lines - first < ABREAST ? 1 : ABREAST;
        for (int k = 0; k < count; ++k) {
            const int64_t at = int64_t(first + k) * nodes;
            some[k] = {bands + at, bands + size + at, bands + 2 * size + at, known + at,
                       floor ? floor + at : nullptr, values + at, &slopes[k * nodes], nodes};
        }
        bool* own = floor ? held + int64_t(first) * nodes : nullptr;
        count > 1 ? solve_abreast<ABREAST>(some, own, noise) : solve_abreast<1>(some, own, noise);
    }
}
