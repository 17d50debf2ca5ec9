/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_DUMP_H
#define GOK_DUMP_H

#include <linux/types.h>

/* dump.c */
bool gok_explain(const char *name, const void *p, const void **last);

/* oops.c */
void gok_oops_init(void);
void gok_oops_exit(void);

#endif /* GOK_DUMP_H */
