/* SPDX-License-Identifier: GPL-2.0 */
#ifndef EXPECT_H
#define EXPECT_H

#include <linux/printk.h>

extern int errors;

#define expect(holds) do {							\
	if (!(holds)) {								\
		pr_err("%s:%d: expected %s\n", __FILE__, __LINE__, #holds);	\
		errors++;							\
	}									\
} while (0)

#endif /* EXPECT_H */
