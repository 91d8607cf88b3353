/* Wrappers of the calls that PETSc, hypre and PCDD use. */
#include "traffic.h"
#include <mpi.h>
#include <stdint.h>
#include <stdlib.h>
#if defined(__GLIBC__)
  #include <malloc.h>
#endif

/* Shared libraries must find the wrappers. */
#define WRAPPER __attribute__((visibility("default"))) int

/* The sizes of persistent sends, in a hash table of their requests. */
#define SLOTS 65536

Traffic traffic;

static struct {
  MPI_Request request;
  double      bytes; /* negative for a receive */
  int         used;
} persistent[SLOTS];

static int    posted;
static double operations_at_post;

double HeapBytes(void)
{
#if defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 33)
  const struct mallinfo2 info = mallinfo2();

  return (double)(info.uordblks + info.hblkhd);
#else
  return 0;
#endif
}

static void WatchHeap(void)
{
  const double bytes = traffic.watch_heap ? HeapBytes() : 0;

  if (bytes > traffic.heap) traffic.heap = bytes;
}

static void Collective(MPI_Comm comm, double *counter)
{
  int ranks;

  PMPI_Comm_size(comm, &ranks);
  *counter += ranks > 1;
  WatchHeap();
}

static double Bytes(int count, MPI_Datatype type)
{
  int size;

  PMPI_Type_size(type, &size);
  return (double)count * size;
}

static void Post(double bytes)
{
  posted             = 1;
  operations_at_post = Operations();
  traffic.messages += bytes >= 0;
  traffic.bytes += bytes >= 0 ? bytes : 0;
}

static void Wait(void)
{
  traffic.rounds += posted;
  traffic.bare += posted && Operations() == operations_at_post;
  posted = 0;
}

static size_t SlotOf(MPI_Request request)
{
  size_t slot = (size_t)((uint64_t)(uintptr_t)request * 0x9e3779b97f4a7c15U >> 48);

  for (int step = 0; step < SLOTS && persistent[slot].used && persistent[slot].request != request; step++)
    slot = (slot + 1) % SLOTS;
  return slot;
}

static int Remember(int code, MPI_Request request, double bytes)
{
  const size_t slot = SlotOf(request);

  persistent[slot].request = request;
  persistent[slot].bytes   = bytes;
  persistent[slot].used    = 1;
  return code;
}

#define COLLECTIVE(name, counter, parameters, arguments)                                                               \
  WRAPPER MPI_##name parameters                                                                                        \
  {                                                                                                                    \
    Collective(comm, &traffic.counter);                                                                                \
    return PMPI_##name arguments;                                                                                      \
  }

typedef MPI_Datatype Type;

// clang-format off
COLLECTIVE(Allreduce, reductions, (const void *a, void *b, int n, Type t, MPI_Op op, MPI_Comm comm),
           (a, b, n, t, op, comm))
COLLECTIVE(Iallreduce, reductions, (const void *a, void *b, int n, Type t, MPI_Op op, MPI_Comm comm, MPI_Request *r),
           (a, b, n, t, op, comm, r))
COLLECTIVE(Reduce, reductions, (const void *a, void *b, int n, Type t, MPI_Op op, int root, MPI_Comm comm),
           (a, b, n, t, op, root, comm))
COLLECTIVE(Reduce_scatter_block, reductions, (const void *a, void *b, int n, Type t, MPI_Op op, MPI_Comm comm),
           (a, b, n, t, op, comm))
COLLECTIVE(Scan, reductions, (const void *a, void *b, int n, Type t, MPI_Op op, MPI_Comm comm), (a, b, n, t, op, comm))
COLLECTIVE(Bcast, reductions, (void *a, int n, Type t, int root, MPI_Comm comm), (a, n, t, root, comm))
COLLECTIVE(Barrier, reductions, (MPI_Comm comm), (comm))
COLLECTIVE(Ibarrier, reductions, (MPI_Comm comm, MPI_Request *r), (comm, r))
COLLECTIVE(Allgather, gathers, (const void *a, int n, Type t, void *b, int m, Type u, MPI_Comm comm),
           (a, n, t, b, m, u, comm))
COLLECTIVE(Allgatherv, gathers, (const void *a, int n, Type t, void *b, const int m[], const int at[], Type u,
           MPI_Comm comm), (a, n, t, b, m, at, u, comm))
COLLECTIVE(Alltoall, gathers, (const void *a, int n, Type t, void *b, int m, Type u, MPI_Comm comm),
           (a, n, t, b, m, u, comm))
COLLECTIVE(Gather, gathers, (const void *a, int n, Type t, void *b, int m, Type u, int root, MPI_Comm comm),
           (a, n, t, b, m, u, root, comm))
COLLECTIVE(Gatherv, gathers, (const void *a, int n, Type t, void *b, const int m[], const int at[], Type u, int root,
           MPI_Comm comm), (a, n, t, b, m, at, u, root, comm))
// clang-format on

WRAPPER MPI_Send(const void *a, int n, Type t, int to, int tag, MPI_Comm comm)
{
  Post(Bytes(n, t));
  return PMPI_Send(a, n, t, to, tag, comm);
}

WRAPPER MPI_Isend(const void *a, int n, Type t, int to, int tag, MPI_Comm comm, MPI_Request *request)
{
  Post(Bytes(n, t));
  return PMPI_Isend(a, n, t, to, tag, comm, request);
}

WRAPPER MPI_Issend(const void *a, int n, Type t, int to, int tag, MPI_Comm comm, MPI_Request *request)
{
  Post(Bytes(n, t));
  return PMPI_Issend(a, n, t, to, tag, comm, request);
}

WRAPPER MPI_Irecv(void *a, int n, Type t, int from, int tag, MPI_Comm comm, MPI_Request *request)
{
  Post(-1);
  return PMPI_Irecv(a, n, t, from, tag, comm, request);
}

WRAPPER MPI_Send_init(const void *a, int n, Type t, int to, int tag, MPI_Comm comm, MPI_Request *request)
{
  const int code = PMPI_Send_init(a, n, t, to, tag, comm, request);

  return Remember(code, *request, Bytes(n, t));
}

WRAPPER MPI_Recv_init(void *a, int n, Type t, int from, int tag, MPI_Comm comm, MPI_Request *request)
{
  const int code = PMPI_Recv_init(a, n, t, from, tag, comm, request);

  return Remember(code, *request, -1);
}

WRAPPER MPI_Start(MPI_Request *request)
{
  Post(persistent[SlotOf(*request)].bytes);
  return PMPI_Start(request);
}

WRAPPER MPI_Startall(int count, MPI_Request requests[])
{
  for (int k = 0; k < count; k++) Post(persistent[SlotOf(requests[k])].bytes);
  return PMPI_Startall(count, requests);
}

WRAPPER MPI_Wait(MPI_Request *request, MPI_Status *status)
{
  Wait();
  return PMPI_Wait(request, status);
}

WRAPPER MPI_Waitany(int count, MPI_Request requests[], int *index, MPI_Status *status)
{
  Wait();
  return PMPI_Waitany(count, requests, index, status);
}

WRAPPER MPI_Waitall(int count, MPI_Request requests[], MPI_Status *statuses)
{
  Wait();
  return PMPI_Waitall(count, requests, statuses);
}
