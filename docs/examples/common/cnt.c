/* One file of a program compiles the library. The others only include the header. */
#define CNT_IMPLEMENTATION
#include "cnt.h"
