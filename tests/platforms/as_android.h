/* Comes first in each file, and makes glibc look like Android 9's C library in what cnt.h must
 * mind: there is no cancellation, and a call of membarrier is fatal. */
#pragma GCC system_header

#include <pthread.h>
#include <sys/syscall.h>

#define __ANDROID__ 1
#define __ANDROID_API__ 28

#undef PTHREAD_CANCEL_ENABLE
#undef PTHREAD_CANCEL_DISABLE
#undef SYS_membarrier
#pragma GCC poison pthread_cancel pthread_setcancelstate pthread_setcanceltype pthread_testcancel
