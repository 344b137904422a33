/* A library with an update in it. Its sequence is inline, wherever the implementation is. */
#include "cnt.h"

void plugin_count(cnt_striped *c);
void plugin_count(cnt_striped *c) { cnt_inc(c); }
