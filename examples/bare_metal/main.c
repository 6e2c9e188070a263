/* Checks the kernel's test vectors on a Cortex-M with no operating system and no libc. */
#include "board.h"
#include "spmds.h"

int main(void)
{
    char digits[12], *first = digits + sizeof digits;
    int32_t line = spmds_check_vectors();
    if (line == 0) {
        board_print("spmds " SPMDS_VERSION ": all vectors pass\n");
        return 0;
    }
    for (*--first = '\0', *--first = '\n'; line > 0; line /= 10)
        *--first = (char)('0' + line % 10);
    board_print("a vector fails at spmds_vectors.c:");
    board_print(first);
    return 1;
}
