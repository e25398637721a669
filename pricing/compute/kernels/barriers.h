// Dated knock-outs on a lognormal price, a team each, with the whole loop over the dates inside.
// pricing/methods/convolution/barriers.py explains the scheme, and lists the columns.

struct Barriers {
    enum Column {
        STEPS, TABLE, STRIDE, MEAN, VARIANCE, FIRST, SPACING, NODES, MARGIN, LOWER_NODE, UPPER_NODE,
        LOWER, UPPER, PAID_FROM, PAID_TO, SHARES, CASH, UNTOUCHED, REBATE
    };
    static constexpr int CUT_REACH = 1024, PADDING = 32;
    static constexpr double REACH = 6.2, TAP_REACH = 6.8;

    struct Step {
        double mean, deviation, discount;
    };

    // The weight of the nodes from one on, in an integral that starts at the node `cut`.
    static double beyond(const double* table, int node, int cut) {
        const int offset = node - cut;
        return offset < -CUT_REACH ? 0.0 : offset > CUT_REACH ? 1.0 : table[CUT_REACH + offset];
    }

    static Real between(const Real& centre, double low, double high, double deviation) {
        return chance_below((centre - low) * (1 / deviation)) - chance_below((centre - high) * (1 / deviation));
    }

    // The scratch has two lines with their margins, the weights, and the taps.
    static void run(const Lot& lot, long long row, double* scratch) {
        const auto input = [&](int column) { return *lot.input(column, row); };
        const int steps = int(input(STEPS)), nodes = int(input(NODES)), margin = int(input(MARGIN));
        const int length = nodes + 2 * margin + PADDING, stride = int(input(STRIDE));
        const double first = input(FIRST), h = input(SPACING), rebate = input(REBATE);
        const Step* table = reinterpret_cast<const Step*>(lot.shared + (long long)input(TABLE));
        double *old = scratch + margin, *fresh = old + length, *weights = scratch + 2 * length, *taps = weights + length;
        EACH_ONE(i, 2 * length) scratch[i] = rebate;
        EACH_ONE(i, nodes + PADDING)
            weights[i] = i < nodes ? beyond(lot.shared, i, int(input(LOWER_NODE))) - beyond(lot.shared, i, int(input(UPPER_NODE))) : 0.0;
        Team::sync();

        // The last step is a closed form.
        const Step last = table[(steps - 1) * stride];
        const double from = input(PAID_FROM), to = input(PAID_TO), square = last.deviation * last.deviation;
        EACH_PACK(at, 0, nodes) {
            const Real centre = Team::counting(at) * h + (first + last.mean);
            Real value = exponential(centre + square / 2) * between(centre + square, from, to, last.deviation) * input(SHARES) +
                         between(centre, from, to, last.deviation) * input(CASH) + rebate;
            if (input(UNTOUCHED) != rebate) value = value + between(centre, input(LOWER), input(UPPER), last.deviation) * (input(UNTOUCHED) - rebate);
            Team::store(old + at, (value * last.discount - rebate) * Team::load(weights + at) + rebate);
        }

        double mean = input(MEAN) - last.mean, variance = input(VARIANCE) - square;
        for (int k = steps - 2; k > 0; --k) {
            const Step step = table[k * stride];
            const int half = int((TAP_REACH * step.deviation + fabs(step.mean)) / h) + 1;
            if (stride || k == steps - 2)
                EACH_PACK(at, 0, 2 * half + 1) {
                    const Real d = ((Team::counting(at) - double(half)) * h - step.mean) * (1 / step.deviation);
                    Team::store(taps + at, exponential(log_density(d)) * (step.discount * h / step.deviation));
                }
            Team::sync();
            // No path gets to the nodes beyond this reach by that date.
            mean -= step.mean, variance -= step.deviation * step.deviation;
            const double reach = (REACH * sqrt(fabs(variance)) + variance) / h + 2, centre = (mean - first) / h;
            EACH_PACK(at, int(fmax(centre - reach, 0.0)), int(fmin(centre + reach, double(nodes)))) {
                const double* near = old + at - half;
                Real even = Team::load(near + 2 * half) * taps[2 * half], odd(0.0);
                for (int j = 0; j < 2 * half; j += 2)
                    even = even + Team::load(near + j) * taps[j], odd = odd + Team::load(near + j + 1) * taps[j + 1];
                Team::store(fresh + at, (even + odd - rebate) * Team::load(weights + at) + rebate);
            }
            double* const spent = old;
            old = fresh, fresh = spent;
            if (stride) Team::sync();
        }
        Team::sync();

        // The first step starts from the spot itself, which need not be a node.
        const Step step = table[0];
        Real sum(0.0);
        EACH_PACK(at, 0, nodes) {
            const Real d = (Team::counting(at) * h + (first - step.mean)) * (1 / step.deviation);
            sum = sum + exponential(log_density(d)) * (Team::load(old + at) - rebate);
        }
        const double total = team_total(sum, taps);
        if (!Team::member()) *lot.output(0, row) = (total * h / step.deviation + rebate) * step.discount;
    }
};
