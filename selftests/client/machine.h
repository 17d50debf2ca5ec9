/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_MACHINE_H
#define GOK_MACHINE_H

#include <linux/types.h>

bool machine_start(void);
void machine_stop(void);
/* One more than the number of its last page. */
unsigned long machine_pages(void);

/* Take its last free pages, and give them back. */
void machine_exhaust(void);
void machine_relieve(void);

/* Pages that the caller takes while it is watched count as taken, until anyone frees them. */
void machine_watch(bool on);
size_t machine_taken(void);
void machine_forget(void);

#endif /* GOK_MACHINE_H */
