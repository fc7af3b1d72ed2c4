# frozen_string_literal: true

# The procedure commits as it goes.  If it is interrupted, migrate again.
class AttachFolders < ActiveRecord::Migration[7.2]
  disable_ddl_transaction!

  def up
    enable_extension 'nested_tree'
    execute "CALL tree_attach_concurrently('folders')"
    execute "SELECT tree_add_total('folders', 'size', value => 'size')"
  end

  def down
    execute "SELECT tree_detach('folders', drop_columns => true, drop_rules => true)"
    disable_extension 'nested_tree'
  end
end
