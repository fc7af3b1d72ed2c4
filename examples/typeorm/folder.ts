import { Column, type ColumnType, Entity, Index, JoinColumn, ManyToOne, PrimaryGeneratedColumn, VirtualColumn } from "typeorm";

export const NI_NODE = "ni_node" as ColumnType;

// Attaching makes these indexes.  TypeORM would drop one that the entity lacks.
@Entity("folders")
@Index("folders_node_idx", ["node"])
@Index("folders_parent_id_node_idx", ["parentId", "node"])
export class Folder {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column("integer", { name: "parent_id", nullable: true })
  parentId!: number | null;

  @ManyToOne(() => Folder)
  @JoinColumn({ name: "parent_id", foreignKeyConstraintName: "folders_parent_id_fkey" })
  parent?: Folder;

  @Column("text")
  name!: string;

  @Column("integer", { default: 0 })
  size!: number;

  @Column({ type: NI_NODE, nullable: true, insert: false, update: false })
  node!: string | null;

  @VirtualColumn("numeric", { query: (alias) => `tree_total(${alias}, 'size')`, select: false })
  totalSize?: string;
}
