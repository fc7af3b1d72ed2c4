# frozen_string_literal: true

# A folder in a tree.  An update sends only the attributes that changed.
class Folder < ActiveRecord::Base
  belongs_to :parent, class_name: 'Folder', optional: true
  has_many :children, -> { order(:node) }, class_name: 'Folder', foreign_key: :parent_id

  attr_readonly :node

  scope :with_total_size, -> { select("folders.*, tree_total(folders, 'size')::bigint AS total_size") }

  # Runs a transaction, and runs it again if it loses a conflict.  Call it outside any other.
  def self.retrying(attempts: 10, &work)
    transaction(&work)
  rescue ActiveRecord::SerializationFailure, ActiveRecord::Deadlocked
    (attempts -= 1).positive? ? retry : raise
  end

  # These go by the id, since a loaded node is stale after a move above.
  def descendants
    Folder.where("node <@ tree_node('folders', ?)", id).excluding(self).order(:node)
  end

  def ancestors
    Folder.where("node @> tree_node('folders', ?)", id).excluding(self).order(:node)
  end

  # A page of the rows below, each with a depth.  after is the last id seen.
  def outline(size, after: nil)
    Folder.find_by_sql([<<~SQL, id, size, after])
      SELECT (item).*, depth
      FROM tree_walk(tree_row(NULL::folders, ?), max_rows => ?, after => ?)
    SQL
  end
end
