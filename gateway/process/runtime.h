/* What every command of the process starts with, and what each thread ends with. */
#ifndef IDMUX_PROCESS_RUNTIME_H
#define IDMUX_PROCESS_RUNTIME_H

/* Turns core dumps off and has the libraries wipe what they free. Before anything else. */
void runtime_start(void);

/* Waits for this thread's work to end, then closes its connections to Redis and the vendors. */
void runtime_finish_thread(void);

/* Tells a service manager that is listening, as sd_notify() does. */
void runtime_notify(const char *state);

#endif
