// `Lanes` that hold any paths at all. Few paths need a latch's dates filled in, and a vector
// would wait for each of them, so those are gathered into vectors of their own.

struct ScatteredPaths {
    Pack<uint32_t> point, group;
};

template <class T> struct Scattered : Lanes<T> {
    using Word = Pack<uint32_t>;
    using Where = ScatteredPaths;

    static void store(T*, const Where&, const Pack<T>&) {}  // code that records does not leap

    static void add(T* by_group, const Where& paths, const Pack<T>& x) {
        uint32_t group[LANES];
        T amount[LANES];
        std::memcpy(group, &paths.group, sizeof group), std::memcpy(amount, &x, sizeof amount);
        for (int k = 0; k < LANES; ++k) by_group[group[k]] += amount[k];
    }

    static void share_out(T* table, const Where& paths, const Pack<T>& places, const Pack<T>& x) {
        Lanes<T>::share_out(table, paths.group, places, x);
    }

    static Word groups(const Word& group) { return group; }

    static Word load(const uint32_t* words, const Word& group) {
        uint32_t each[LANES];
        std::memcpy(each, &group, sizeof each);
        for (uint32_t& word : each) word = words[word];
        return Lanes<T>::load(each);
    }
};

template <class L> inline Pack<uint32_t> unscrambled(const SobolDimension& dimension, const Pack<uint32_t>& point) {
    const Pack<uint32_t> none(0u);
    Pack<uint32_t> plain = none;
    for (uint32_t bit = 0; bit < 32; ++bit)
        plain = plain ^ ((none - ((point >> bit) & 1u)) & dimension.directions[bit]);
    return plain;
}

// Gathers paths, and gives them to `run(paths, groups, count)` a vector at a time.
template <class Run> class Waiting {
    const Run run;
    uint32_t points[LANES] = {}, groups[LANES] = {};
    int count = 0;

  public:
    explicit Waiting(Run run) : run(run) {}

    void add(uint32_t point, uint32_t group) {
        points[count] = point, groups[count] = group;
        if (++count == LANES) finish();
    }

    APART void finish() {
        if (count) run(ScatteredPaths{Lanes<double>::load(points), Lanes<double>::load(groups)}, groups, count);
        count = 0;
    }
};
