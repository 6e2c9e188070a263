# Links the kernel into a bare-metal image and runs its test vectors in QEMU:
#
#     spmds build --target cortex-m4 --out out/cortex-m4
#     make -C examples/bare_metal TARGET=cortex-m4

TARGET ?= cortex-m4
OUT ?= ../../out/$(TARGET)
# The C source if that was built (--target c), and otherwise the archive.
LIBRARY := $(or $(wildcard $(OUT)/spmds.c),$(OUT)/libspmds.a)

# Each target's float ABI, a QEMU machine that runs it, and where that machine boots from.
cortex-m4 := hard mps2-an386 0x00000000
cortex-m33 := hard mps2-an505 0x10000000
cortex-m0plus := soft microbit 0x00000000
ifndef $(TARGET)
$(error TARGET must be cortex-m4, cortex-m33 or cortex-m0plus)
endif

CFLAGS = -mcpu=$(TARGET) -mthumb -mfloat-abi=$(word 1,$($(TARGET))) -Os -ffreestanding -Wall -Wextra -Werror
LDFLAGS = -nostdlib -Wl,--defsym=flash_start=$(word 3,$($(TARGET))) -T board.ld -Wl,--fatal-warnings,-z,noexecstack

.PHONY: run
run: $(OUT)/vectors.elf
	qemu-system-arm -machine $(word 2,$($(TARGET))) -display none -semihosting -kernel $<

$(OUT)/vectors.elf: main.c board.c $(OUT)/spmds_vectors.c $(LIBRARY) board.h board.ld
	arm-none-eabi-gcc $(CFLAGS) -I$(OUT) $(LDFLAGS) $(filter %.c %.a,$^) -lgcc -o $@
