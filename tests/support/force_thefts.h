/* Before cnt.h: reserves are handed out at once, even straight after a theft. */
#ifndef FORCE_THEFTS_H
#define FORCE_THEFTS_H

#define CNT_IMPL_SAMPLE_INTERVAL 0

#endif
