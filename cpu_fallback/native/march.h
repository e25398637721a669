// Many Crank-Nicolson steps in one call: `March` in pricing/numerics/tridiagonal.py.
// The twin is cpu_fallback/sweep.py.

struct March {
    const double *generators, *explicit_lengths, *implicit_lengths;
    int32_t steps, varies, lines, nodes;
};

namespace {

// Writes the bands of 1 - length·generator, or of its transpose.
void implicit_bands(const double* generator, double length, int nodes, bool transposed, double* bands) {
    for (int i = 0; i < 3 * nodes; ++i) bands[i] = -length * generator[i];
    for (int i = 0; i < nodes; ++i) bands[nodes + i] += 1;
    if (!transposed) return;
    for (int i = 1; i < nodes; ++i) std::swap(bands[i], bands[2 * nodes + i - 1]);
}

}  // namespace

// Rolls `values` back in place. Each step's values and held nodes go into the histories, if given.
EXPORT void march(const March* steps, double* values, const double* floor, bool* held, double noise,
                  double* history, bool* held_history) {
    const int lines = steps->lines, nodes = steps->nodes;
    const int64_t size = int64_t(lines) * nodes;
    std::vector<double> bands(3 * nodes), known(size), slopes(ABREAST * nodes);
    for (int64_t k = 0; k < steps->steps; ++k) {
        const double* generator = steps->generators + steps->varies * k * 3 * nodes;
        implicit_bands(generator, steps->implicit_lengths[k], nodes, false, bands.data());
        std::copy_n(values, size, known.data());
        for (int first = 0, count; first < lines; first += count) {
            Line some[ABREAST];
            count = lines - first < ABREAST ? 1 : ABREAST;
            for (int j = 0; j < count; ++j) {
                const int64_t at = int64_t(first + j) * nodes;
                add_product(&known[at], steps->explicit_lengths[k], generator, nodes, values + at, nodes);
                some[j] = {&bands[0], &bands[nodes], &bands[2 * nodes], &known[at], floor ? floor + at : nullptr, values + at, &slopes[j * nodes], nodes};
            }
            bool* own = floor ? held + int64_t(first) * nodes : nullptr;
            count > 1 ? solve_abreast<ABREAST>(some, own, noise) : solve_abreast<1>(some, own, noise);
        }
        if (history) std::copy_n(values, size, history + k * size);
        if (held_history) std::copy_n(held, nodes, held_history + k * nodes);
    }
}

// Takes `densities` through the transposed steps, from the last to the first, in place.
// Each step's density between its implicit and its explicit half goes into the history.
EXPORT void march_forward(const March* steps, double* densities, const double* absorption, double* history) {
    const int lines = steps->lines, nodes = steps->nodes;
    std::vector<double> bands(3 * nodes), diagonal(nodes), slopes(nodes);
    for (int64_t k = steps->steps - 1; k >= 0; --k) {
        const double* generator = steps->generators + steps->varies * k * 3 * nodes;
        const double ratio = steps->explicit_lengths[k] / steps->implicit_lengths[k];
        implicit_bands(generator, steps->implicit_lengths[k], nodes, true, bands.data());
        for (int i = 0; i < nodes; ++i) diagonal[i] = bands[nodes + i] + (absorption ? absorption[k * nodes + i] : 0);
        for (int64_t j = 0; j < lines; ++j) {
            double *density = densities + j * nodes, *middle = history + (k * lines + j) * nodes;
            Line line = {&bands[0], diagonal.data(), &bands[2 * nodes], density, nullptr, middle, slopes.data(), nodes};
            solve_abreast<1>(&line, nullptr, 0);
            for (int i = 0; i < nodes; ++i) density[i] = (1 + ratio) * middle[i];
            add_product(density, -ratio, bands.data(), nodes, middle, nodes);
        }
    }
}
