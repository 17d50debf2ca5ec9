// SPDX-License-Identifier: GPL-2.0
#include <linux/gokalloc.h>
#include <linux/module.h>

#define SESSIONS	20000

struct session {
	char *buffer;
	char name[120];
};

static struct gok_heap *heap;

static noinline struct session *session_open(void)
{
	struct session *session = gok_heap_zalloc(heap, sizeof(*session), GFP_KERNEL);

	if (session)
		session->buffer = gok_heap_alloc(heap, 4100, GFP_KERNEL);
	return session;
}

static void session_close(struct session *session, bool timed_out)
{
	if (session && !timed_out)
		gokfree(session->buffer);
	gokfree(session);
}

static int __init leaky_init(void)
{
	int i;

	heap = gok_heap_create("leaky", NULL);
	if (IS_ERR(heap))
		return PTR_ERR(heap);
	for (i = 0; i < SESSIONS; i++)
		session_close(session_open(), i % 10 == 0);
	return 0;
}
module_init(leaky_init);

static void __exit leaky_exit(void)
{
	gok_heap_destroy(heap);
}
module_exit(leaky_exit);

MODULE_DESCRIPTION("An example with a leak and some waste, for the manual to find");
MODULE_LICENSE("GPL");
