/* Comes first in each file that clang compiles in its MSVC mode. Microsoft's headers are not at
 * hand, and MinGW's need __GNUC__, so that macro is defined for them alone. */
#pragma clang system_header

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <windows.h>

#undef __GNUC__

/* Code that uses floating point asks Microsoft's C library for this. */
__attribute__((selectany)) int _fltused = 0;
