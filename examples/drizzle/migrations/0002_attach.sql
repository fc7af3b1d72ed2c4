SELECT tree_attach('folders', unique_index => false, adopt => true);
--> statement-breakpoint
SELECT tree_add_total('folders', 'size', value => 'size');
