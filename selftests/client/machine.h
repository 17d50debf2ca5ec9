/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_MACHINE_H
#define GOK_MACHINE_H

#include <linux/types.h>

/* Unless it is to @count the pages that a heap takes, machine_taken() stays 0. */
bool machine_start(bool count);
void machine_stop(void);
/* One more than the number of its last page. */
unsigned long machine_pages(void);

/* Take its last free pages, or one page of each free block of an order, and give them back. */
void machine_exhaust(void);
void machine_break_blocks(unsigned int order);
void machine_relieve(void);

/* Pages that the caller takes while it is watched count as taken, until anyone frees them. */
void machine_watch(bool on);
size_t machine_taken(void);
void machine_forget(void);

#endif /* GOK_MACHINE_H */
