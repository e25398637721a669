// American calls and puts with cash dividends, a lane each, by compact Crank-Nicolson on even nodes.
// pricing/methods/finite_difference/americans.py explains the scheme, and lists the columns.

struct Americans {
    enum Column { SIGN, FIRST, SPACING, SPOT, LAST_STRIKE, PERIODS };
    enum Period { VARIANCE, CARRY, RATE, DIVIDEND, PERIOD_WIDTH };

    // Interpolates by the cubic through the four nodes round a place, which counts in cells.
    template <class Registers> APART static Real cubic(Registers values, int nodes, const Real& place) {
        const Real at = lesser(greater(place, Real(0.0)), Real(nodes - 1.0));
        const Real cell = lesser(greater(whole(at), Real(1.0)), Real(nodes - 3.0)), t = at - cell;
        const Real outer = t * (t - 1.0) * (1.0 / 6), inner = (t + 1.0) * (t - 2.0) * 0.5;
        return (gather(values, cell + 2.0) * (t + 1.0) - gather(values, cell - 1.0) * (t - 2.0)) * outer +
               (gather(values, cell) * (t - 1.0) - gather(values, cell + 1.0) * t) * inner;
    }

    // Takes one step whose implicit part has these weights on a node's neighbours, and this interest.
    // `stretch` is 2 for Crank-Nicolson, and 1 for a fully implicit step.
    template <class Registers>
    APART static void step(Registers u, Registers y, Registers floor, int nodes, Real below, Real above, Real interest, double stretch) {
        below = below - 1.0 / 12, above = above - 1.0 / 12;
        const Real middle = below + above + interest + 1.0;
        const Real pivot = Real(2.0) / (middle + sqrt(middle * middle - below * above * 4.0));
        const Real pull = below * pivot, push = above * pivot, side = pivot * (1.0 / 12), own = side * 10.0;
        const Real kept = Real(1.0) / (interest + 1.0);
        Real carried = (u[nodes - 1] - pull * u[nodes - 2]) * kept;
        y[nodes - 1] = carried;
        for (int i = nodes - 2; i > 0; --i) y[i] = carried = push * carried + (own * u[i] + side * (u[i - 1] + u[i + 1]));
        y[0] = u[0] * kept, carried = Real(0.0);
        for (int i = 0; i < nodes; ++i) {
            const Real old = u[i] * (stretch - 1);
            carried = greater(pull * carried + y[i], (floor[i] + old) * (1 / stretch));
            u[i] = carried * stretch - old;
        }
    }

    // The shared numbers are the counts of nodes, periods and steps, and each step's share and stretch.
    template <class Registers> static void run(const Lot& lot, long long row, Registers u) {
        const auto input = [&](int column) { return Team::load(lot.input(column, row)); };
        const int nodes = int(lot.shared[0]), periods = int(lot.shared[1]), steps = int(lot.shared[2]);
        const Registers y = u + nodes, floor = y + nodes;
        const Real none(0.0), sign = input(SIGN), first = input(FIRST), h = input(SPACING), strike = input(LAST_STRIKE);
        const Real rise = h * sign * -1.0, growth = exponential(rise), shrinkage = Real(1.0) / growth;
        for (int i = 0; i < nodes; ++i) {
            const Real level = strike * exponential((first + double(i)) * rise);
            floor[i] = sign * (level - 1.0);
            u[i] = choose(size_of(first + double(i)) < Real(0.5), strike * h * (1.0 / 12), greater(sign * (level - strike), none));
            u[i] = choose(sign < none, lesser(u[i], Real(1.0)), u[i]);
        }
        for (int period = periods - 1; period >= 0; --period) {
            const int own = PERIODS + PERIOD_WIDTH * period;
            const Real dividend = input(own + DIVIDEND), rate = input(own + RATE);
            if (in_any_lane(none < dividend)) {
                for (int i = 0; i < nodes; ++i) {
                    const Real left = greater((sign * floor[i] + 1.0 - dividend) / strike, Real(1e-30));
                    y[i] = choose(none < dividend, cubic(u, nodes, logarithm(left) / rise - first), u[i]);
                }
                for (int i = 0; i < nodes; ++i) u[i] = greater(y[i], floor[i]);
            }
            // The two weights make the scheme exact for cash and for the share.
            const Real both = input(own + VARIANCE) / (h * h), mass = (growth + shrinkage + 10.0) * (1.0 / 12);
            const Real drift = (input(own + CARRY) - rate) * mass + rate;
            const Real above = (drift - both * (shrinkage - 1.0)) / (growth - shrinkage), below = both - above;
            for (int k = 0; k < steps; ++k) {
                const double stretch = lot.shared[3 + steps + k], length = lot.shared[3 + k] / stretch;
                step(u, y, floor, nodes, below * length, above * length, rate * length, stretch);
            }
        }

        // While the spot lies beside the exercise boundary, levels can agree on a wrong price.
        const Real place = input(SPOT), cell = lesser(greater(whole(place), Real(2.0)), Real(nodes - 4.0));
        Real excess[6], least(ENDLESS), most(0.0), bend(0.0);
        UNROLL
        for (int k = 0; k < 6; ++k) {
            excess[k] = gather(u, cell + (k - 2.0)) - gather(floor, cell + (k - 2.0));
            least = lesser(least, excess[k]), most = greater(most, excess[k]);
            if (k > 1) bend = greater(bend, size_of(excess[k] - excess[k - 1] * 2.0 + excess[k - 2]));
        }
        Team::store(lot.output(0, row), cubic(u, nodes, place));
        Team::store(lot.output(1, row), choose(least < most * 0.01, bend * 0.25, none));
    }
};
