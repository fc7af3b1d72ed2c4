CREATE TABLE "folders" (
	"id" serial PRIMARY KEY NOT NULL,
	"parent_id" integer,
	"name" text NOT NULL,
	"size" integer DEFAULT 0 NOT NULL,
	"node" "ni_node"
);
--> statement-breakpoint
ALTER TABLE "folders" ADD CONSTRAINT "folders_parent_id_folders_id_fk" FOREIGN KEY ("parent_id") REFERENCES "public"."folders"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
CREATE INDEX "folders_node_idx" ON "folders" USING btree ("node");--> statement-breakpoint
CREATE INDEX "folders_parent_id_node_idx" ON "folders" USING btree ("parent_id","node");