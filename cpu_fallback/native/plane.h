// The two halves of an ADI stage: `Plane` in pricing/numerics/tridiagonal.py. The twin is cpu_fallback/sweep.py.

struct Plane {
    const double *along_x, *first, *along_v, *mixed, *floor;
    bool* held;
    double *support, *scratch;  // the latter has room for five planes
    int32_t lines, nodes;
    double noise;
};

namespace {

void add_multiple(double* __restrict total, double factor, const double* __restrict row, int nodes) {
    if (factor)
        for (int i = 0; i < nodes; ++i) total[i] += factor * row[i];
}

// Adds `factor` times the product of one line with bands that lie `stride` apart.
void add_product(double* __restrict total, double factor, const double* bands, int64_t stride,
                 const double* row, int nodes) {
    const double *below = bands, *middle = below + stride, *above = middle + stride;
    const int last = nodes - 1;
    total[0] += factor * (middle[0] * row[0] + above[0] * row[1]);
    for (int i = 1; i < last; ++i)
        total[i] += factor * (below[i] * row[i - 1] + middle[i] * row[i] + above[i] * row[i + 1]);
    total[last] += factor * (below[last] * row[last - 1] + middle[last] * row[last]);
}

// Solves (1 - weight·along_v)·u = rows in place, with pivots. The matrix's zeros cost nothing.
void solve_along_v(const Plane& plane, double weight, double* rows) {
    const int lines = plane.lines, nodes = plane.nodes;
    std::vector<double> matrix(lines * lines);
    const auto entry = [&](int row, int column) -> double& { return matrix[row * lines + column]; };
    const auto line = [&](int row) { return rows + int64_t(row) * nodes; };
    for (int k = 0; k < lines * lines; ++k) matrix[k] = -weight * plane.along_v[k];
    for (int k = 0; k < lines; ++k) entry(k, k) += 1;
    for (int k = 0; k < lines; ++k) {
        int pivot = k;
        for (int row = k + 1; row < lines; ++row)
            if (fabs(entry(row, k)) > 4 * fabs(entry(pivot, k))) pivot = row;
        if (pivot != k) {
            std::swap_ranges(&entry(k, 0), &entry(k, 0) + lines, &entry(pivot, 0));
            std::swap_ranges(line(k), line(k + 1), line(pivot));
        }
        for (int row = k + 1; row < lines; ++row) {
            if (!entry(row, k)) continue;
            const double factor = -entry(row, k) / entry(k, k);
            add_multiple(&entry(row, k), factor, &entry(k, k), lines - k);
            add_multiple(line(row), factor, line(k), nodes);
        }
    }
    for (int k = lines - 1; k >= 0; --k) {
        for (int column = k + 1; column < lines; ++column) add_multiple(line(k), -entry(k, column), line(column), nodes);
        const double scale = 1 / entry(k, k);
        for (int i = 0; i < nodes; ++i) line(k)[i] *= scale;
    }
}

}  // namespace

EXPORT void generate(const Plane* plane, const double* values, double weight, double* rates) {
    const int lines = plane->lines, nodes = plane->nodes;
    double* mixture = plane->scratch;
    for (int64_t k = 0; k < lines; ++k) {
        double* total = rates + k * nodes;
        std::fill_n(total, nodes, 0.0), std::fill_n(mixture, nodes, 0.0);
        for (int64_t j = 0; j < lines; ++j) {
            add_multiple(total, weight * plane->along_v[k * lines + j], values + j * nodes, nodes);
            add_multiple(mixture, plane->mixed[k * lines + j], values + j * nodes, nodes);
        }
        add_product(total, 1, plane->first, nodes, mixture, nodes);
        add_product(total, weight, plane->along_x + k * nodes, int64_t(lines) * nodes, values + k * nodes, nodes);
    }
}

EXPORT void relax(const Plane* plane, const double* explicit_change, const double* values, double weight,
                  double step, double* change) {
    const int lines = plane->lines, nodes = plane->nodes;
    const int64_t size = int64_t(lines) * nodes;
    double *known = plane->scratch, *floor = known + size, *bands = floor + size, *support = plane->support;
    for (int64_t i = 0; i < size; ++i) known[i] = explicit_change[i] + step * support[i];
    solve_along_v(*plane, weight, known);
    // A few lines at a time, which then stay in the cache.
    for (int first = 0; first < lines; first += ABREAST) {
        const int count = std::min(ABREAST, lines - first), some = count * nodes;
        const int64_t at = int64_t(first) * nodes;
        for (int band = 0; band < 3; ++band)
            for (int i = 0; i < some; ++i)
                bands[band * some + i] = (band == 1) - weight * plane->along_x[band * size + at + i];
        add_multiple(known + at, -step, support + at, some);
        for (int k = 0; plane->floor && k < count; ++k)
            for (int i = 0; i < nodes; ++i) floor[k * nodes + i] = plane->floor[i] - values[at + k * nodes + i];
        sweep(bands, known + at, plane->floor ? floor : nullptr, plane->held + at, change + at, count, nodes, plane->noise);
        if (!plane->floor) continue;
        for (int k = 0; k < count; ++k)
            add_product(known + at + k * nodes, -1, bands + k * nodes, some, change + at + k * nodes, nodes);
        const uint8_t* held = reinterpret_cast<const uint8_t*>(plane->held + at);
        for (int i = 0; i < some; ++i) support[at + i] = held[i] * known[at + i] * (-1 / step);
    }
}
