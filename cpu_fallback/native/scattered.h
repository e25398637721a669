// `Lanes` that hold any paths at all. Few paths need a latch's dates filled in, and a vector
// would wait for each of them, so those are gathered into vectors of their own.

struct ScatteredPaths {
    Pack<uint32_t> point, group;
};

template <class T> struct Scattered : Lanes<T> {
    using Word = Pack<uint32_t>;
    using Where = ScatteredPaths;

    static void store(T*, const Where&, const Pack<T>&) {}  // code that records does not leap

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

template <template <class> class Sampler, class S> class Waiting {
    uint32_t points[LANES] = {}, groups[LANES] = {};
    int count = 0;

  public:
    void add(const Job<S>& job, uint32_t point, uint32_t group, Pack<S>* registers, double* sums) {
        points[count] = point, groups[count] = group;
        if (++count == LANES) finish(job, registers, sums);
    }

    APART void finish(const Job<S>& job, Pack<S>* registers, double* sums) {
        if (!count) return;
        const ScatteredPaths paths = {Lanes<S>::load(points), Lanes<S>::load(groups)};
        const auto sample = averaged_sample<Interpreter<Sampler<Scattered<S>>, WHOLE>>(job, paths, registers);
        S values[3][LANES];
        std::memcpy(values, &sample, sizeof values);
        for (int k = 0; k < count; ++k) add_moments(sums + groups[k], GROUPS, values[0][k], values[1][k], values[2][k]);
        count = 0;
    }
};
