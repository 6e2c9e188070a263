/* A buffer holds floats and integers side by side. These types tell the compiler so. */
#ifdef __GNUC__
#define MAY_ALIAS __attribute__((may_alias))
#else
#define MAY_ALIAS
#endif

typedef int32_t MAY_ALIAS int32_alias;

typedef uint32_t MAY_ALIAS uint32_alias;

typedef int16_t MAY_ALIAS int16_alias;

typedef uint16_t MAY_ALIAS uint16_alias;

/* The bit pattern of a float. */
OPERATION int32_t bits_of(float value)
{
    union { float value; int32_t bits; } both;
    both.value = value;
    return both.bits;
}

/* The float that has this bit pattern. */
OPERATION float from_bits(int32_t bits)
{
    union { float value; int32_t bits; } both;
    both.bits = bits;
    return both.value;
}

/* abs(value). */
OPERATION float magnitude(float value)
{
    return from_bits(bits_of(value) & INT32_MAX);
}

/* +0 <= value < limit, for a limit that is not negative. False for NaN.
 * Such floats order as their bit patterns do, so this is one integer comparison even with no FPU. */
OPERATION bool within(float value, float limit)
{
    return (uint32_t)bits_of(value) < (uint32_t)bits_of(limit);
}

/* min(max(value, 0), limit) on the bit patterns, for a limit that is not negative. */
OPERATION float clip(float value, float limit)
{
    int32_t bits = bits_of(value) < 0 ? 0 : bits_of(value);
    return from_bits(bits < bits_of(limit) ? bits : bits_of(limit));
}

/* Whether clip() would change the value, or it is at the limit. */
OPERATION bool may_be_outside(float value, float limit) { return !within(value, limit); }

/* clip() of a value that is outside: zero if it is negative, and otherwise the limit. */
OPERATION float to_bound(float value, float limit) { return bits_of(value) < 0 ? 0.0f : limit; }

/* count - 1 if the value is outside. */
OPERATION int32_t count_out(int32_t count, float value, float limit)
{
    return within(value, limit) ? count : (int32_t)((uint32_t)count - 1);
}

/* count + within(value, limit). */
OPERATION int32_t tally(int32_t count, float value, float limit)
{
    return (int32_t)((uint32_t)count + within(value, limit));
}

/* a + b modulo 2^32. A signed sum in C must not overflow. */
OPERATION int32_t wrapping_add(int32_t a, int32_t b) { return (int32_t)((uint32_t)a + (uint32_t)b); }

/* a - b modulo 2^32. */
OPERATION int32_t wrapping_subtract(int32_t a, int32_t b) { return (int32_t)((uint32_t)a - (uint32_t)b); }

OPERATION int32_t smaller(int32_t a, int32_t b) { return a < b ? a : b; }

OPERATION int32_t larger(int32_t a, int32_t b) { return a < b ? b : a; }

OPERATION int64_t smaller_64(int64_t a, int64_t b) { return a < b ? a : b; }

OPERATION int64_t larger_64(int64_t a, int64_t b) { return a < b ? b : a; }

/* a / b rounded down, for b > 0. */
OPERATION int32_t quotient(int32_t a, int32_t b) { return a / b - (a % b < 0); }

/* a - b * floor(a / b), for b > 0. */
OPERATION int32_t modulo(int32_t a, int32_t b) { return a % b < 0 ? a % b + b : a % b; }

/* a / b rounded down, for b > 0. */
OPERATION int64_t quotient_64(int64_t a, int64_t b) { return a / b - (a % b < 0); }

/* a - b * floor(a / b), for b > 0. */
OPERATION int64_t modulo_64(int64_t a, int64_t b) { return a % b < 0 ? a % b + b : a % b; }
