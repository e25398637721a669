// Tridiagonal systems, line by line, with or without a floor. The twin is cpu_fallback/sweep.py.

#include <cstdint>
#include <vector>

namespace {

constexpr int MOST_POLICIES = 200;

struct Line {
    const double *below, *middle, *above, *known, *floor;
    double *values, *slopes;
    int nodes;

    // From the right, which leaves values[i] - slopes[i]·u[i - 1] for each u[i].
    void eliminate(const bool* held) {
        double slope = 0, value = 0;
        for (int i = nodes - 1; i >= 0; --i) {
            if (held && held[i]) {
                slope = 0, value = floor[i];
            } else {
                const double pivot = 1 / (middle[i] - above[i] * slope);
                slope = below[i] * pivot, value = (known[i] - above[i] * value) * pivot;
            }
            slopes[i] = slope, values[i] = value;
        }
    }

    void substitute(int first) {
        for (int i = first ? first : 1; i < nodes; ++i) values[i] -= slopes[i] * values[i - 1];
    }

    bool belongs_on_floor(int i, bool held, double noise) const {
        if (!held) return floor[i] - values[i] > noise;
        const double before = i ? values[i - 1] : 0, after = i + 1 < nodes ? values[i + 1] : 0;
        return below[i] * before + middle[i] * values[i] + above[i] * after > known[i];
    }

    // Brennan and Schwartz's single pass, which is exact if the floor holds on the left alone.
    bool solve_from_the_left(bool* held, double noise) {
        eliminate(nullptr);
        int edge = 0;
        while (edge < nodes && values[edge] - (edge ? slopes[edge] * values[edge - 1] : 0) < floor[edge])
            values[edge] = floor[edge], ++edge;
        substitute(edge);
        for (int i = 0; i < nodes; ++i)
            if (belongs_on_floor(i, i < edge, noise) != (i < edge)) return false;
        for (int i = 0; i < nodes; ++i) held[i] = i < edge;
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

}  // namespace

// `bands` is (3, lines, nodes), and the other arrays are (lines, nodes). `floor` may be null.
extern "C" __attribute__((visibility("default"))) void sweep(
    const double* bands, const double* known, const double* floor, bool* held, double* values,
    int lines, int nodes, double noise) {
    std::vector<double> slopes(nodes);
    const int64_t size = int64_t(lines) * nodes;
    for (int64_t at = 0; at < size; at += nodes) {
        Line line = {bands + at, bands + size + at, bands + 2 * size + at, known + at,
                     floor ? floor + at : nullptr, values + at, slopes.data(), nodes};
        if (!floor) line.eliminate(nullptr), line.substitute(0);
        else if (!line.solve_from_the_left(held + at, noise)) line.iterate_policies(held + at, noise);
    }
}
