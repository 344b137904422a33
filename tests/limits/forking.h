/* Forking from a test. */
#ifndef FORKING_H
#define FORKING_H

/* Runs the scene in a child, and checks that it ends well. */
void in_a_child(void (*scene)(void));

#endif
