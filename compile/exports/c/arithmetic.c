#define ONE(bits) ((int64_t)1 << (bits))

#ifdef __GNUC__ /* and clang. Inlined, a function is compiled for the model's own sizes and shifts. */
#define INLINED static inline __attribute__((always_inline, unused))
/* Does nothing. It keeps the compiler from rearranging a value's arithmetic into more instructions. */
#define IN_REGISTER(value) __asm__("" : "+r"(value))
#else
#define INLINED static inline
#define IN_REGISTER(value) (void)0
#endif

/* C99 leaves that to the compiler. On one that does otherwise, this does not build. */
typedef char right_shifts_keep_the_sign[-1 >> 1 == -1 && (int64_t)-1 >> 1 == -1 ? 1 : -1];

/* value * 2^exponent, rounded down. */
INLINED int64_t scaled(int64_t value, int32_t exponent) {
    return exponent >= 0 ? value * ONE(exponent) : value >> -exponent;
}

INLINED int64_t round_shift(int64_t value, int32_t bits) { return (value + ONE(bits - 1)) >> bits; }

INLINED int64_t least(int64_t one, int64_t other) { return one < other ? one : other; }

INLINED int64_t most(int64_t one, int64_t other) { return one > other ? one : other; }

INLINED int32_t within(int32_t value, int32_t lowest, int32_t highest) {
    return value < lowest ? lowest : value > highest ? highest : value;
}
