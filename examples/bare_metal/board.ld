/* 64 KiB of flash and 16 KiB of RAM, like the smallest board. The Makefile defines flash_start. */
ENTRY(reset)

MEMORY {
    flash (rx) : ORIGIN = flash_start, LENGTH = 64K
    ram (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}

SECTIONS {
    .text : { KEEP(*(.boot)) *(.text .text.* .rodata .rodata.*) . = ALIGN(4); } > flash
    .data : { data_start = .; *(.data .data.*) . = ALIGN(4); data_end = .; } > ram AT > flash
    .bss : { *(.bss .bss.* COMMON) . = ALIGN(4); bss_end = .; } > ram
    /DISCARD/ : { *(.ARM.exidx*) }
}

data_source = LOADADDR(.data);
stack_top = ORIGIN(ram) + LENGTH(ram);
