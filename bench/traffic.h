/* What this rank asks of MPI, seen through its profiling interface. Communicators of one rank do not count. */
#ifndef PCDD_TRAFFIC_H
#define PCDD_TRAFFIC_H

typedef struct {
  double reductions, gathers; /* the collectives that combine or copy a few values, and those that collect from all */
  double messages, bytes;     /* that it sends to single ranks */
  double rounds;              /* how often it waits for messages that it has posted since it last waited */
  double bare;                /* those of them in which it has counted no operation between the post and the wait */
  double heap;                /* the most bytes that were allocated at any of these calls, if watch_heap is set */
  int    watch_heap;
} Traffic;

extern Traffic traffic;

/* The program supplies this: how many operations the rank has counted so far. */
double Operations(void);

/* The bytes that malloc() has handed out, or 0 where the C library does not tell. */
double HeapBytes(void);

#endif
