/* SPDX-License-Identifier: GPL-2.0 */
/* Probes on the kernel's tracepoints, which are found by name since few are exported. */
#ifndef GOK_PROBES_H
#define GOK_PROBES_H

#include <linux/string.h>
#include <linux/tracepoint.h>

/* A table of these ends with an empty one. */
struct probe {
	const char *name;
	void *function;
	struct tracepoint *tracepoint;	/* while it is attached */
};

#ifdef CONFIG_TRACEPOINTS
static inline void attach_to(struct tracepoint *tracepoint, void *table)
{
	struct probe *probe;

	for (probe = table; probe->name; probe++)
		if (!strcmp(tracepoint->name, probe->name) &&
		    !tracepoint_probe_register(tracepoint, probe->function, NULL))
			probe->tracepoint = tracepoint;
}

/* Returns whether the kernel has them all. */
static inline bool attach_probes(struct probe *probe)
{
	for_each_kernel_tracepoint(attach_to, probe);
	while (probe->tracepoint)
		probe++;
	return !probe->name;
}

static inline void detach_probes(struct probe *probe)
{
	for (; probe->name; probe++) {
		if (probe->tracepoint)
			tracepoint_probe_unregister(probe->tracepoint, probe->function, NULL);
		probe->tracepoint = NULL;
	}
	tracepoint_synchronize_unregister();
}
#else
static inline bool attach_probes(struct probe *probe)
{
	return false;
}

static inline void detach_probes(struct probe *probe)
{
}
#endif

#endif /* GOK_PROBES_H */
