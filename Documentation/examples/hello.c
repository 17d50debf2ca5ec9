// SPDX-License-Identifier: GPL-2.0
#include <linux/gokalloc.h>
#include <linux/module.h>

static void *buffer;

static int __init hello_init(void)
{
	buffer = gokzalloc(72, GFP_KERNEL);
	pr_info("hello: 72 bytes asked for, %zu usable\n", goksize(buffer));
	return buffer ? 0 : -ENOMEM;
}
module_init(hello_init);

static void __exit hello_exit(void)
{
	gokfree(buffer);
}
module_exit(hello_exit);

MODULE_DESCRIPTION("The smallest gokalloc client");
MODULE_LICENSE("GPL");
