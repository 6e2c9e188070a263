# Builds one charger for this computer and one for a Cortex-M4. run.py calls it, after `spmds build`.

OUT ?= ../../out/site
CAR ?= -DADDRESS=2 -DSTAY_SECONDS=600 -DKWH=0.4f
BOARD = ../bare_metal
WARNINGS = -Wall -Wextra -Werror

.PHONY: all
all: $(OUT)/charger $(OUT)/charger.elf

$(OUT)/charger: charger.c port_posix.c $(OUT)/c/spmds.c port.h
	$(CC) -std=c99 -O1 $(WARNINGS) -I$(OUT)/c $(filter %.c,$^) -o $@

$(OUT)/charger.elf: charger.c port_mps2.c $(BOARD)/board.c $(OUT)/cortex-m4/libspmds.a port.h
	arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -Os -ffreestanding $(WARNINGS) $(CAR) \
	    -I$(OUT)/cortex-m4 -I$(BOARD) -nostdlib -Wl,--defsym=flash_start=0,--gc-sections,-z,noexecstack \
	    -T $(BOARD)/board.ld $(filter %.c %.a,$^) -lgcc -o $@
