// SPDX-License-Identifier: GPL-2.0
/*
 * The debugfs tables that grow with the heap. Each row is made on its own from
 * a cursor, so a reader holds nothing between rows and needs no large buffer.
 */
#include <linux/module.h>
#include <linux/seq_file.h>

#include "inspect/debugfs.h"

struct cursor {
	struct gok_pages *pages;
	const struct table *table;
	struct gok_walk walk;
	unsigned int level;	/* of the tree, for pages */
	loff_t position;	/* of line; the header is 0 */
	char line[128];		/* empty past the end */
};

struct table {
	const char *header;
	void (*next_row)(struct cursor *cursor);
};

#define set_row(cursor, ...)	scnprintf((cursor)->line, sizeof((cursor)->line), __VA_ARGS__)

static const char *span_state(const struct gok_span *span, unsigned int live)
{
	if (!gok_class_is_large(span->class) && span->nused)
		return span->nfree ? "partial" : "full";
	if (!live)
		return "cached";
	return span->state[0] & GOK_STACK ? "stack" : "large";
}

/* A span that has given back some of its frames has a row for each piece. */
static void next_span(struct cursor *cursor)
{
	unsigned int live = 0, slots = 0, i;
	struct gok_piece piece;

	rcu_read_lock();
	/* A row may be torn, but it reads only within the descriptor. */
	kcsan_disable_current();
	if (gok_walk_next(&cursor->walk, &piece)) {
		struct gok_span *span = piece.span;

		for (i = piece.from; i < piece.to; i++) {
			live += span->state[i] & GOK_LIVE;
			slots += span->state[i] != GOK_GONE;
		}
		set_row(cursor, "%12lu %6lu %4d %9u %-7s %4u %7u %7u\n",
			gok_space_pfn(piece.run.space, piece.run.first), piece.run.frames,
			gok_space_node(piece.run.space, piece.run.first),
			gok_class_number(span->class), span_state(span, live), live, slots,
			span->size);
	}
	kcsan_enable_current();
	rcu_read_unlock();
}

static void next_idle(struct cursor *cursor)
{
	struct gok_run run;

	if (gok_walk_next_idle(&cursor->walk, &run))
		set_row(cursor, "%12lu %6lu %4d\n", gok_space_pfn(run.space, run.first), run.frames,
			gok_space_node(run.space, run.first));
}

static void next_pnode(struct cursor *cursor)
{
	struct gok_walk *walk = &cursor->walk;
	unsigned long flags, first = 0, frames;
	struct gok_pnode *node;
	u64 sum = 0;
	int nid = 0;

	while (walk->space) {
		frames = BIT(gok_level_shift(GOK_ROOT_LEVEL - cursor->level));
		flags = gok_lock_to_read(&walk->space->lock);
		gok_pagealloc_settle(&walk->space->pages);
		node = gok_pagealloc_next(&walk->space->pages, GOK_ROOT_LEVEL - cursor->level,
					  walk->next);
		if (node) {
			first = node->first;
			sum = node->sum;
			node = gok_pagealloc_next(&walk->space->pages, 0, first);
			nid = gok_space_node(walk->space, node->first);
		}
		gok_unlock(&walk->space->lock, flags);
		if (node) {
			walk->next = first + frames;
			set_row(cursor, "%5u %4d %#18lx %7lu %7lu %7lu %7lu\n", cursor->level,
				nid, first << GOK_FRAME_SHIFT, frames, gok_sum_start(sum),
				gok_sum_max(sum), gok_sum_end(sum));
			return;
		}
		walk->next = 0;
		cursor->level = (cursor->level + 1) % (GOK_ROOT_LEVEL + 1);
		if (!cursor->level)
			gok_walk_next_space(walk);
	}
}

static const struct table spans_table = {
	"       frame frames node spanclass state   live objects    size\n", next_span
};

static const struct table idle_table = { "       frame frames node\n", next_idle };

static const struct table pages_table = {
	"level node            address  frames   start     max     end\n", next_pnode
};

static void *table_start(struct seq_file *m, loff_t *position)
{
	struct cursor *cursor = m->private;

	if (!*position || *position < cursor->position) {
		gok_walk_start(&cursor->walk, cursor->pages);
		cursor->level = 0;
		cursor->position = 0;
		set_row(cursor, "%s", cursor->table->header);
	}
	for (; cursor->position < *position; cursor->position++) {
		cursor->line[0] = '\0';
		cursor->table->next_row(cursor);
		cond_resched();
	}
	return cursor->line[0] ? cursor : NULL;
}

static void *table_next(struct seq_file *m, void *cursor, loff_t *position)
{
	++*position;
	return table_start(m, position);
}

static void table_stop(struct seq_file *m, void *cursor)
{
}

static int table_show(struct seq_file *m, void *cursor)
{
	seq_puts(m, ((struct cursor *)cursor)->line);
	return 0;
}

static int table_open(struct inode *inode, struct file *file, const struct table *table)
{
	static const struct seq_operations ops = {
		.start = table_start,
		.next = table_next,
		.stop = table_stop,
		.show = table_show,
	};
	struct gok_inspector *inspector = inode->i_private;
	struct cursor *cursor = __seq_open_private(file, &ops, sizeof(*cursor));

	if (!cursor)
		return -ENOMEM;
	cursor->pages = inspector->objects->caches.spans->pages;
	cursor->table = table;
	return 0;
}

#define DEFINE_TABLE(name)						\
static int name##_open(struct inode *inode, struct file *file)		\
{									\
	return table_open(inode, file, &name##_table);			\
}									\
									\
const struct file_operations gok_##name##_fops = {			\
	.owner = THIS_MODULE,						\
	.open = name##_open,						\
	.read = seq_read,						\
	.llseek = seq_lseek,						\
	.release = seq_release_private,					\
}

DEFINE_TABLE(spans);
DEFINE_TABLE(idle);
DEFINE_TABLE(pages);
