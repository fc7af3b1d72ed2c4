# frozen_string_literal: true

# An ordinary table with a parent column.
class CreateFolders < ActiveRecord::Migration[7.2]
  def change
    create_table :folders do |t|
      t.references :parent, foreign_key: { to_table: :folders }, index: false
      t.text :name, null: false
      t.integer :size, null: false, default: 0
    end
  end
end
