/* IEEE float64 arithmetic, rounded to nearest, for a user's function on an AVR. Our own code has none.
 * avr-gcc's double has 32 bits, so its library lacks these. They are written to be short, and not fast. */
#include <stdint.h>

typedef uint64_t bits;
#define SIGN ((bits)1 << 63)
#define INFINITE ((bits)0x7FF << 52)
#define NOT_A_NUMBER ((bits)0xFFF << 51)
#define SHARED static __attribute__((noinline))

/* A finite size is `digits * 2^exponent`. */
typedef struct { bits digits; int exponent; } size;

/* Shift right. The lowest bit remembers whether anything was lost. */
SHARED bits shifted(bits digits, int count)
{
    return count > 63 ? digits != 0 : digits >> count | (digits >> count << count != digits);
}

/* With the first digit at bit 61, which leaves room for a sum. Zero has the lowest exponent. */
SHARED size unpacked(bits value, int width, int least)
{
    int field = (int)(value >> width);
    size x = {(value & (((bits)1 << width) - 1)) | (bits)(field != 0) << width, least + field - (field != 0)};
    if (!x.digits)
        x.exponent = -9999;
    for (; x.digits && !(x.digits >> 61); x.exponent--)
        x.digits <<= 1;
    return x;
}

SHARED size size_of(bits value) { return unpacked(value & ~SIGN, 52, -1074); }

/* The nearest float with a fraction of `width` bits, whose smallest step is 2^least. */
SHARED bits packed(size x, int width, int least, int most_field)
{
    if (!x.digits)
        return 0;
    for (; !(x.digits >> 63); x.exponent--)
        x.digits <<= 1;
    int step = x.exponent + 63 - width < least ? least : x.exponent + 63 - width;
    if (step - least >= most_field - 1)
        return (bits)most_field << width;
    bits quarters = shifted(x.digits, step - x.exponent - 2);
    return ((bits)(step - least) << width) + ((quarters + 1 + (quarters >> 2 & 1)) >> 2);
}

SHARED bits rounded(bits sign, bits digits, int exponent)
{
    return (sign & SIGN) | packed((size){digits, exponent}, 52, -1074, 0x7FF);
}

SHARED bits sum(bits a, bits b)
{
    bits large = (a & ~SIGN) < (b & ~SIGN) ? b : a, small = a ^ b ^ large;
    if ((large & ~SIGN) >= INFINITE)
        return (a ^ b) == SIGN ? NOT_A_NUMBER : large;
    size x = size_of(large), y = size_of(small);
    bits less = shifted(y.digits, x.exponent - y.exponent);
    bits digits = (a ^ b) & SIGN ? x.digits - less : x.digits + less;
    return rounded(digits ? large : a & b, digits, x.exponent);
}

bits __adddf3(bits a, bits b) { return sum(a, b); }
bits __subdf3(bits a, bits b) { return sum(a, b ^ SIGN); }
int8_t __unorddf2(bits a, bits b) { return (a & ~SIGN) > INFINITE || (b & ~SIGN) > INFINITE; }

bits __muldf3(bits a, bits b)
{
    size x = size_of(a), y = size_of(b);
    if ((a & ~SIGN) >= INFINITE || (b & ~SIGN) >= INFINITE)
        return __unorddf2(a, b) || !x.digits || !y.digits ? NOT_A_NUMBER : ((a ^ b) & SIGN) | INFINITE;
    bits digits = 0;
    for (y.digits >>= 9; y.digits; y.digits >>= 1)
        digits = (digits >> 1 | (digits & 1)) + (y.digits & 1 ? x.digits : 0);
    return rounded(a ^ b, digits, x.exponent + y.exponent + 61);
}

bits __divdf3(bits a, bits b)
{
    size x = size_of(a), y = size_of(b);
    int huge = (a & ~SIGN) == INFINITE || !y.digits, tiny = (b & ~SIGN) == INFINITE || !x.digits;
    if (__unorddf2(a, b) || huge || tiny)
        return __unorddf2(a, b) || (huge && tiny) ? NOT_A_NUMBER : ((a ^ b) & SIGN) | (huge ? INFINITE : 0);
    bits digits = 0;
    for (int i = 0; i < 58; i++, x.digits <<= 1) {
        digits = digits << 1 | (x.digits >= y.digits);
        x.digits -= digits & 1 ? y.digits : 0;
    }
    return rounded(a ^ b, digits | (x.digits != 0), x.exponent - y.exponent - 57);
}

/* LLVM reads a comparison's result from one register, or from up to four. Each of these has the answer. */
SHARED int32_t order(bits a, bits b, int8_t unordered)
{
    int64_t x = a & SIGN ? -(int64_t)(a ^ SIGN) : (int64_t)a, y = b & SIGN ? -(int64_t)(b ^ SIGN) : (int64_t)b;
    int8_t sign = __unorddf2(a, b) ? unordered : (x > y) - (x < y);
    return sign < 0 ? -1 : sign * 0x01010101L;
}

int32_t __eqdf2(bits a, bits b) { return order(a, b, 1); }
int32_t __nedf2(bits a, bits b) { return order(a, b, 1); }
int32_t __ltdf2(bits a, bits b) { return order(a, b, 1); }
int32_t __ledf2(bits a, bits b) { return order(a, b, 1); }
int32_t __gtdf2(bits a, bits b) { return order(a, b, -1); }
int32_t __gedf2(bits a, bits b) { return order(a, b, -1); }

bits __extendsfdf2(uint32_t a)
{
    size x = unpacked(a & INT32_MAX, 23, -149);
    if ((a & INT32_MAX) >= 0x7F800000)
        return (bits)(a >> 31) << 63 | INFINITE | (bits)(a & 0x7FFFFF) << 29;
    return rounded((bits)a << 32, x.digits, x.exponent);
}

uint32_t __truncdfsf2(bits a)
{
    return (uint32_t)((a & SIGN) >> 32 | (__unorddf2(a, a) ? 0x7FC00000 : packed(size_of(a), 23, -149, 0xFF)));
}

bits __floatundidf(uint64_t n) { return rounded(0, n, 0); }
bits __floatdidf(int64_t n) { return rounded((bits)n, n < 0 ? 0 - (bits)n : (bits)n, 0); }
bits __floatunsidf(uint32_t n) { return __floatundidf(n); }
bits __floatsidf(int32_t n) { return __floatdidf(n); }

int64_t __fixdfdi(bits a)
{
    size x = size_of(a);
    bits whole = x.exponent < -63 ? 0 : x.exponent < 0 ? x.digits >> -x.exponent : x.digits << (x.exponent & 63);
    return (int64_t)(a & SIGN ? 0 - whole : whole);
}

uint64_t __fixunsdfdi(bits a) { return (uint64_t)__fixdfdi(a); }
int32_t __fixdfsi(bits a) { return (int32_t)__fixdfdi(a); }
uint32_t __fixunsdfsi(bits a) { return (uint32_t)__fixdfdi(a); }
