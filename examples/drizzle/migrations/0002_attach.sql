SELECT tree_attach('folders', adopt => true);
--> statement-breakpoint
SELECT tree_add_total('folders', 'size', value => 'size');
